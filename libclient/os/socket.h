/* A Unix stream socket that never blocks and never raises SIGPIPE. Failures are negative errno
 * values. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/un.h>

/* Makes a relative address independent of the working directory, if that fits. */
void os_socket_anchor(struct sockaddr_un *address);

/* A number that stands for the file at this address, and not for a later one; 0 if there is none.
 */
uint64_t os_socket_identity(const struct sockaddr_un *address);

/* Returns the descriptor; -EPERM if socket_path.h does not trust the listener. */
int os_socket_connect(const struct sockaddr_un *address);
void os_socket_close(int fd);

ssize_t os_socket_send(int fd, const void *data, size_t bytes);
ssize_t os_socket_receive(int fd, void *data, size_t bytes);

/* Sends the text, with a copy of a descriptor. Returns 0 if all has gone. */
int os_socket_send_descriptor(int fd, const char *text, int sent_fd);
