#include "daemon/transport/listener.h"

#include "daemon/base/log.h"
#include "daemon/base/timer.h"
#include "proto/socket_path.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>

enum {
    /* Each offer that waits here holds a descriptor in flight, and the kernel lets no program of a
     * user send one while that user has more in flight than its RLIMIT_NOFILE, often 1,024. */
    BACKLOG = 512,
    ACCEPTS_PER_TURN = 64,
    REST_MS = 200
};

struct listener {
    struct peers *peers;
    int fd;
    struct sockaddr_un address; /* empty if the socket is systemd's */
    struct event *readable;
    struct event *rest;
    bool is_failing;
};

static bool is_abandoned(const struct sockaddr_un *address)
{
    CLEANUP(cleanup_close) int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    return connect(probe, (const struct sockaddr *)address, sizeof *address) < 0 &&
           errno == ECONNREFUSED;
}

/* Returns the descriptor, or a negative errno. */
static int listen_at(const struct sockaddr_un *address)
{
    struct stat status;
    if (lstat(address->sun_path, &status) == 0) {
        if (!S_ISSOCK(status.st_mode))
            return -ENOTSOCK;
        if (!is_abandoned(address))
            return -EADDRINUSE;
        if (unlink(address->sun_path) < 0)
            return -errno;
    }
    CLEANUP(cleanup_close) int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;

    /* Anyone may connect: access goes by the peer's credentials. */
    struct sockaddr_un directory = *address;
    mode_t mask = umask(0);
    bool bound = (mkdir(dirname(directory.sun_path), 0755) == 0 || errno == EEXIST) &&
                 (umask(0111), bind(fd, (const struct sockaddr *)address, sizeof *address) == 0);
    umask(mask);
    return bound && listen(fd, BACKLOG) == 0 ? take_fd(&fd) : -errno;
}

static const char *explain(int error)
{
    switch (error) {
    case -EADDRINUSE:
        return "another tcmd is running there";
    case -ENOTSOCK:
        return "something other than a socket has that name";
    default:
        return strerror(-error);
    }
}

static int listen_at_first_usable(const char *path, struct sockaddr_un *address)
{
    struct sockaddr_un candidates[SOCKET_PATH_MAX_CANDIDATES];
    int count =
        !path ? socket_path_candidates(candidates) : socket_path_to_address(path, candidates) == 0;
    if (count <= 0) {
        log_error("the socket's path is longer than %zu bytes; choose a shorter one",
                  sizeof address->sun_path - 1);
        return -ENAMETOOLONG;
    }
    int fd;
    int tried = 0;
    do {
        *address = candidates[tried++];
        fd = listen_at(address);
    } while (tried < count && (fd == -EACCES || fd == -EPERM || fd == -EROFS));

    if (fd < 0)
        log_error("cannot listen on %s: %s; set TCM_SOCKET or --socket to choose another path",
                  address->sun_path, explain(fd));
    else
        log_info("listening on %s", address->sun_path);
    return fd;
}

static int adopt_activated_socket(int fd)
{
    if (sd_is_socket_unix(fd, SOCK_STREAM, 1, NULL, 0) <= 0) {
        log_error("systemd passed something other than a listening Unix socket; give tcmd.socket "
                  "one ListenStream= path");
        return -ENOTSOCK;
    }
    evutil_make_socket_nonblocking(fd);
    /* No listen() here: it would show clients our uid, which they do not trust, for root's. */
    log_info("listening on the socket that systemd passed");
    return fd;
}

static void on_rested(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct listener *listener = context;
    event_add(listener->readable, NULL);
}

/* The socket stays readable while accept fails, so the loop would spin. */
static void rest(struct listener *listener, int error)
{
    if (!listener->is_failing)
        log_warning("cannot accept connections for now: %s", strerror(error));
    listener->is_failing = true;
    event_del(listener->readable);
    timer_start(listener->rest, REST_MS);
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct listener *listener = context;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int accepted = accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (accepted < 0) {
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                rest(listener, errno);
            return;
        }
        listener->is_failing = false;
        peer_accept(listener->peers, accepted);
    }
    listener->peers->was_urgent = true;
}

struct listener *listener_open(struct peers *peers, const char *path, int passed_fd)
{
    struct sockaddr_un address = {0};
    int fd =
        passed_fd >= 0 ? adopt_activated_socket(passed_fd) : listen_at_first_usable(path, &address);
    if (fd < 0)
        return NULL;
    struct listener *listener = must(malloc(sizeof *listener));
    *listener = (struct listener){
        .peers = peers,
        .fd = fd,
        .address = address,
        .readable = must(event_new(peers->base, fd, EV_READ | EV_PERSIST, on_readable, listener)),
        .rest = must(evtimer_new(peers->base, on_rested, listener)),
    };
    event_add(listener->readable, NULL);
    return listener;
}

void listener_close(struct listener *listener)
{
    if (listener->address.sun_path[0])
        unlink(listener->address.sun_path);
    event_free(listener->readable);
    event_free(listener->rest);
    close(listener->fd);
    free(listener);
}
