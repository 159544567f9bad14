#include "libclient/os/socket.h"

#include "libclient/os/syscall.h"
#include "proto/text.h"

#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>

void os_socket_anchor(struct sockaddr_un *address)
{
    char directory[sizeof address->sun_path] = {0};
    if (address->sun_path[0] == '/' || os_syscall(SYS_getcwd, directory, sizeof directory) < 0 ||
        strlen(directory) + 1 + strlen(address->sun_path) >= sizeof directory)
        return;
    struct sockaddr_un relative = *address;
    struct text path = text_over(address->sun_path, sizeof address->sun_path);
    text_add(&path, directory);
    text_add(&path, "/");
    text_add(&path, relative.sun_path);
}

bool os_socket_exists(const struct sockaddr_un *address)
{
    return os_syscall(SYS_faccessat, AT_FDCWD, address->sun_path, F_OK) == 0;
}

int os_socket_connect(const struct sockaddr_un *address, uid_t *peer_uid)
{
    long fd = os_syscall(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return (int)fd;
    struct ucred peer = {0};
    socklen_t peer_bytes = sizeof peer;
    long error = os_syscall(SYS_connect, fd, address, sizeof *address);
    if (error == 0)
        error = os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_bytes);
    if (error < 0) {
        os_socket_close((int)fd);
        return (int)error;
    }
    *peer_uid = peer.uid;
    return (int)fd;
}

void os_socket_close(int fd)
{
    os_syscall(SYS_close, fd);
}

ssize_t os_socket_send(int fd, const void *data, size_t bytes)
{
    return os_syscall(SYS_sendto, fd, data, bytes, MSG_NOSIGNAL);
}

ssize_t os_socket_receive(int fd, void *data, size_t bytes)
{
    return os_syscall(SYS_recvfrom, fd, data, bytes);
}
