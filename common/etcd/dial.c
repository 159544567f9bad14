#include "common/etcd/dial.h"

#include "common/basics.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>

/* For an address that is not the last. It lets one lost packet be sent again. */
static const struct timeval patience = {1, 500000};

struct dial {
    struct event_base *base;
    dial_handler *handler;
    void *context;
    struct lookup lookup;
    struct lookup_result found;
    size_t tried_count;
    int fd; /* that is connecting, or -1 */
    struct event *settled;
};

static void on_settled(evutil_socket_t fd, short what, void *context);

/* Returns 0 or a negative errno. */
static int begin_next(struct dial *dial)
{
    const struct lookup_address *address = &dial->found.addresses[dial->tried_count++];
    CLEANUP(cleanup_close)
    int fd = socket(address->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || (connect(fd, (const struct sockaddr *)&address->storage, address->length) < 0 &&
                   errno != EINPROGRESS))
        return -errno;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    dial->fd = take_fd(&fd);
    event_assign(dial->settled, dial->base, dial->fd, EV_WRITE, on_settled, dial);
    event_add(dial->settled, dial->tried_count < dial->found.count ? &patience : NULL);
    return 0;
}

static void on_settled(evutil_socket_t fd, short what, void *context)
{
    struct dial *dial = context;
    int error = ETIMEDOUT;
    if (what & EV_WRITE)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error == 0) {
        dial->handler(dial->context, take_fd(&dial->fd), NULL);
        return;
    }
    cleanup_close(&(int){take_fd(&dial->fd)});
    while (error != 0 && dial->tried_count < dial->found.count)
        error = -begin_next(dial);
    if (error != 0)
        dial->handler(dial->context, -1, dial->found.error ?: strerror(error));
}

static void on_found(void *context, const struct lookup_result *found)
{
    struct dial *dial = context;
    dial->found = *found;
    event_active(dial->settled, EV_TIMEOUT, 0);
}

struct dial *dial_start(struct event_base *base, const struct lookup_name *name,
                        dial_handler *handler, void *context)
{
    struct dial *dial = must(malloc(sizeof *dial));
    *dial = (struct dial){base, handler, context, .fd = -1,
                          .settled = must(evtimer_new(base, on_settled, dial))};
    lookup_start(&dial->lookup, base, name, on_found, dial);
    return dial;
}

void dial_free(struct dial *dial)
{
    if (!dial)
        return;
    lookup_cancel(&dial->lookup);
    event_free(dial->settled);
    cleanup_close(&dial->fd);
    free(dial);
}
