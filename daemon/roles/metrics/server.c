#include "daemon/roles/metrics/server.h"

#include "daemon/base/timer.h"
#include "daemon/roles/metrics/port.h"

#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <string.h>

enum {
    MOST_CONNECTIONS = 8,
    MOST_REQUEST_BYTES = 8192,
    SCRAPES_PER_S = 10,
    PATIENCE_S = 10,
    TIDY_MS = 200,
    HTTP_TOO_MANY_REQUESTS = 429,
};

struct metrics_server {
    struct event_base *base;
    const struct page_sources *sources;
    struct port *port;
    struct evhttp *http;
    struct evconnlistener *listener;               /* evhttp's, once the port is bound */
    struct bufferevent *streams[MOST_CONNECTIONS]; /* the oldest first */
    size_t stream_count;
    struct event *tidy;
    struct rate rate;
};

static void on_request(struct evhttp_request *request, void *context)
{
    struct metrics_server *server = context;
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    int code = HTTP_OK;
    if (!path || strcmp(path, "/metrics") != 0) {
        code = HTTP_NOTFOUND;
        evbuffer_add_printf(body, "tcmd serves only /metrics.\n");
    } else if (!rate_allows(&server->rate, SCRAPES_PER_S, monotonic_ms())) {
        code = HTTP_TOO_MANY_REQUESTS;
        evbuffer_add_printf(body, "tcmd serves %d scrapes a second.\n", SCRAPES_PER_S);
    } else {
        page_write(server->sources, body);
    }
    if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD) /* evhttp would send it */
        evbuffer_drain(body, evbuffer_get_length(body));
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    evhttp_add_header(headers, "Connection", "close");
    evhttp_send_reply(request, code, code == HTTP_TOO_MANY_REQUESTS ? "Too Many Requests" : NULL,
                      NULL);
}

/* evhttp takes it for the client's doing, and frees the connection. */
static void hang_up(struct bufferevent *stream)
{
    shutdown(bufferevent_getfd(stream), SHUT_RDWR);
}

/* evhttp's own limits miss a chunk's size line, and whatever follows the request. */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *stream)
{
    if (change->n_added == 0 || evbuffer_get_length(input) <= 2 * (size_t)MOST_REQUEST_BYTES)
        return;
    /* A client that is still sending notices only a reset. */
    setsockopt(bufferevent_getfd(stream), SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
               sizeof(struct linger));
    hang_up(stream);
}

static void forget_stream(struct metrics_server *server, size_t index)
{
    bufferevent_decref(server->streams[index]);
    for (server->stream_count--; index < server->stream_count; index++)
        server->streams[index] = server->streams[index + 1];
}

/* A stream that evhttp has freed has no callbacks. */
static void forget_ended(struct metrics_server *server)
{
    for (size_t i = server->stream_count; i-- > 0;) {
        bufferevent_event_cb on_event;
        bufferevent_getcb(server->streams[i], NULL, NULL, &on_event, NULL);
        if (!on_event)
            forget_stream(server, i);
    }
}

static void on_tidy(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct metrics_server *server = context;
    forget_ended(server);
    if (server->stream_count > 0)
        timer_start(server->tidy, TIDY_MS);
}

static void on_rested(evutil_socket_t fd, short what, void *listener)
{
    (void)fd, (void)what;
    evconnlistener_enable(listener);
}

static void rest(struct evconnlistener *listener, suseconds_t duration_ms)
{
    evconnlistener_disable(listener);
    event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, on_rested, listener,
                    &(struct timeval){.tv_usec = duration_ms * 1000});
}

/* The socket stays readable while accept fails, so the loop would spin. */
static void on_accept_failed(struct evconnlistener *listener, void *http)
{
    (void)http;
    rest(listener, TIDY_MS);
}

static struct bufferevent *make_stream(struct event_base *base, void *context)
{
    struct metrics_server *server = context;
    forget_ended(server);
    if (server->stream_count == MOST_CONNECTIONS) {
        hang_up(server->streams[0]);
        forget_stream(server, 0);
        rest(server->listener, 1); /* the socket closes only when the loop has turned */
    }
    struct bufferevent *stream = must(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_set_max_single_write(stream, EV_SSIZE_MAX);
    must(evbuffer_add_cb(bufferevent_get_input(stream), on_input, stream));
    bufferevent_incref(stream);
    server->streams[server->stream_count++] = stream;
    timer_start(server->tidy, TIDY_MS);
    return stream;
}

static void on_bound(void *context, int fd)
{
    struct metrics_server *server = context;
    server->listener = must(evconnlistener_new(
        server->base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    evconnlistener_set_error_cb(server->listener, on_accept_failed);
    must(evhttp_bind_listener(server->http, server->listener));
}

struct metrics_server *metrics_server_open(struct event_base *base,
                                           const struct page_sources *sources, const char *address)
{
    struct metrics_server *server = must(malloc(sizeof *server));
    *server = (struct metrics_server){base, sources, .http = must(evhttp_new(base)),
                                      .tidy = must(evtimer_new(base, on_tidy, server))};
    evhttp_set_allowed_methods(server->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(server->http, MOST_REQUEST_BYTES);
    evhttp_set_max_body_size(server->http, 0);
    evhttp_set_timeout(server->http, PATIENCE_S);
    evhttp_set_bevcb(server->http, make_stream, server);
    evhttp_set_gencb(server->http, on_request, server);
    server->port = port_open(base, address, on_bound, server);
    return server;
}

void metrics_server_close(struct metrics_server **closed)
{
    struct metrics_server *server = *closed;
    if (!server)
        return;
    port_close(server->port);
    evhttp_free(server->http);
    while (server->stream_count > 0)
        forget_stream(server, 0);
    event_free(server->tidy);
    free(server);
}
