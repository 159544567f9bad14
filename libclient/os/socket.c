#include "libclient/os/socket.h"

#include "libclient/os/syscall.h"
#include "proto/socket_path.h"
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

/* The kernel's struct stat is libc's on our platforms. */
static int read_status(const char *path, struct stat *status)
{
    return (int)os_syscall(SYS_newfstatat, AT_FDCWD, path, status, 0);
}

uint64_t os_socket_identity(const struct sockaddr_un *address)
{
    struct stat status = {0};
    if (read_status(address->sun_path, &status) < 0)
        return 0;
    uint64_t made_ns = (uint64_t)(status.st_mtim.tv_sec * 1000000000 + status.st_mtim.tv_nsec);
    return (made_ns + status.st_ino) << 2 | 1;
}

int os_socket_connect(const struct sockaddr_un *address)
{
    long fd = os_syscall(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0)
        return (int)fd;
    struct ucred peer = {0};
    socklen_t peer_bytes = sizeof peer;
    long error = os_syscall(SYS_connect, fd, address, sizeof *address);
    if (error == 0)
        error = os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_bytes);
    if (error == 0 &&
        !socket_path_trusts(address, peer.uid, (uid_t)os_syscall(SYS_geteuid), read_status))
        error = -EPERM;
    if (error < 0) {
        os_socket_close((int)fd);
        return (int)error;
    }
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

int os_socket_send_descriptor(int fd, const char *text, int sent_fd)
{
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof sent_fd)];
    } control = {.bytes = {0}};
    control.header.cmsg_len = CMSG_LEN(sizeof sent_fd);
    control.header.cmsg_level = SOL_SOCKET;
    control.header.cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(&control.header), &sent_fd, sizeof sent_fd);
    struct msghdr message = {
        .msg_iov = &(struct iovec){(void *)text, strlen(text)},
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof control,
    };
    long sent_bytes = os_syscall(SYS_sendmsg, fd, &message, MSG_NOSIGNAL);
    return sent_bytes < 0 ? (int)sent_bytes : 0;
}
