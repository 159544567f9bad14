/* A Unix stream socket that never blocks and never raises SIGPIPE. Failures are negative errno
 * values. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/un.h>

bool os_socket_exists(const struct sockaddr_un *address);

/* Returns the descriptor, and who listens. */
int os_socket_connect(const struct sockaddr_un *address, uid_t *peer_uid);
void os_socket_close(int fd);

ssize_t os_socket_send(int fd, const void *data, size_t bytes);
ssize_t os_socket_receive(int fd, void *data, size_t bytes);

/* Sleeps until the socket is writable, or readable, or the time is up. fd may be -1. */
void os_socket_wait(int fd, bool to_write, int64_t timeout_ms);
