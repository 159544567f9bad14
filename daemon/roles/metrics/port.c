#include "daemon/roles/metrics/port.h"

#include "daemon/base/log.h"
#include "daemon/base/timer.h"

#include <errno.h>
#include <netinet/in.h>
#include <string.h>

enum {
    BACKLOG = 128,
    RETRY_MS = 1000,
};

struct port {
    const char *address;
    port_handler *handler;
    void *context;
    struct lookup_name name;
    struct lookup lookup;
    struct event *retry;
    char complaint[128]; /* the last that was logged */
};

static int listen_at(const struct lookup_address *address)
{
    CLEANUP(cleanup_close)
    int fd = socket(address->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    evutil_make_listen_socket_reuseable(fd);
    if (address->storage.ss_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    bool is_bound = bind(fd, (const struct sockaddr *)&address->storage, address->length) == 0;
    return is_bound && listen(fd, BACKLOG) == 0 ? take_fd(&fd) : -errno;
}

static void on_found(void *context, const struct lookup_result *found)
{
    struct port *port = context;
    int fd = -EADDRNOTAVAIL;
    for (size_t i = 0; i < found->count && (fd == -EADDRNOTAVAIL || fd == -EAFNOSUPPORT); i++)
        fd = listen_at(&found->addresses[i]);
    if (fd >= 0) {
        log_info("serving metrics on http://%s/metrics", port->address);
        port->handler(port->context, fd);
        return;
    }
    const char *cause = found->error ?: strerror(-fd);
    if (strcmp(cause, port->complaint) != 0)
        log_warning("cannot serve metrics on %s: %s; tcmd keeps trying, so change --metrics only "
                    "if that lasts",
                    port->address, cause);
    copy_string(port->complaint, sizeof port->complaint, cause);
    timer_start(port->retry, RETRY_MS);
}

static void try_port(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct port *port = context;
    lookup_start(&port->lookup, event_get_base(port->retry), &port->name, on_found, port);
}

static bool has_ipv6(void)
{
    CLEANUP(cleanup_close) int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return fd >= 0;
}

struct port *port_open(struct event_base *base, const char *address, port_handler *handler,
                       void *context)
{
    struct port *port = must(malloc(sizeof *port));
    *port =
        (struct port){address, handler, context, .retry = must(evtimer_new(base, try_port, port))};
    lookup_parse(address, &port->name);
    if (!*port->name.host)
        copy_string(port->name.host, sizeof port->name.host, has_ipv6() ? "::" : "0.0.0.0");
    try_port(-1, 0, port);
    return port;
}

void port_close(struct port *port)
{
    lookup_cancel(&port->lookup);
    event_free(port->retry);
    free(port);
}
