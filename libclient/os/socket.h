/* A Unix stream socket that never blocks and never raises SIGPIPE. Failures are negative errno
 * values. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>
#include <sys/un.h>

/* Makes a relative address independent of the working directory, if that fits. */
void os_socket_anchor(struct sockaddr_un *address);

bool os_socket_exists(const struct sockaddr_un *address);

/* Returns the descriptor, and who listens. */
int os_socket_connect(const struct sockaddr_un *address, uid_t *peer_uid);
void os_socket_close(int fd);

ssize_t os_socket_send(int fd, const void *data, size_t bytes);
ssize_t os_socket_receive(int fd, void *data, size_t bytes);
