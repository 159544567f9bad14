#include "daemon/roles/metrics/server.h"

#include "daemon/base/log.h"
#include "daemon/base/timer.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <netdb.h>
#include <string.h>

enum {
    MOST_CONNECTIONS = 8,
    MOST_REQUEST_BYTES = 8192,
    SCRAPES_PER_S = 10,
    PATIENCE_S = 10,
    REST_MS = 200,
};

struct scrape {
    struct metrics_server *server;
    struct bufferevent *stream; /* NULL if the place is free */
    uint64_t serial;
};

struct metrics_server {
    const struct page_sources *sources;
    struct evconnlistener *listener;
    struct event *rest;
    struct scrape scrapes[MOST_CONNECTIONS];
    uint64_t last_serial;
    struct rate rate;
};

static void end_scrape(struct scrape *scrape)
{
    if (scrape->stream)
        bufferevent_free(scrape->stream);
    *scrape = (struct scrape){0};
}

static void on_written(struct bufferevent *stream, void *context)
{
    (void)stream;
    end_scrape(context);
}

static void on_ended(struct bufferevent *stream, short what, void *context)
{
    (void)stream, (void)what;
    end_scrape(context);
}

/* Returns the status line's code and words. */
static const char *answer(struct metrics_server *server, const char *line, struct evbuffer *body)
{
    static const char wanted[] = "GET /metrics";
    if (strncmp(line, wanted, strlen(wanted)) != 0 || !strchr(" ?", line[strlen(wanted)])) {
        evbuffer_add_printf(body, "tcmd serves only GET /metrics.\n");
        return "404 Not Found";
    }
    if (!rate_allows(&server->rate, SCRAPES_PER_S, monotonic_ms())) {
        evbuffer_add_printf(body, "tcmd serves %d scrapes a second.\n", SCRAPES_PER_S);
        return "429 Too Many Requests";
    }
    page_write(server->sources, body);
    return "200 OK";
}

static void on_request(struct bufferevent *stream, void *context)
{
    struct scrape *scrape = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    if (evbuffer_search(input, "\n\r\n", 3, NULL).pos < 0 &&
        evbuffer_search(input, "\n\n", 2, NULL).pos < 0) {
        if (evbuffer_get_length(input) >= MOST_REQUEST_BYTES)
            end_scrape(scrape);
        return;
    }
    CLEANUP(cleanup_free) char *line = must(evbuffer_readln(input, NULL, EVBUFFER_EOL_CRLF));
    struct evbuffer *body = must(evbuffer_new());
    const char *status = answer(scrape->server, line, body);
    evbuffer_add_printf(bufferevent_get_output(stream),
                        "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                        "Content-Length: %zu\r\nConnection: close\r\n\r\n",
                        status, evbuffer_get_length(body));
    bufferevent_write_buffer(stream, body);
    evbuffer_free(body);
    bufferevent_disable(stream, EV_READ);
    bufferevent_setcb(stream, NULL, on_written, on_ended, scrape);
}

static void on_accepted(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *peer,
                        int peer_length, void *context)
{
    (void)peer, (void)peer_length;
    struct metrics_server *server = context;
    struct scrape *scrape = server->scrapes;
    for (size_t i = 1; i < MOST_CONNECTIONS; i++)
        if (server->scrapes[i].serial < scrape->serial)
            scrape = &server->scrapes[i];
    /* libevent closes a freed stream's socket later, so let the loop turn before the next. */
    if (scrape->stream) {
        evconnlistener_disable(listener);
        timer_start(server->rest, 1);
    }
    end_scrape(scrape);

    *scrape = (struct scrape){
        .server = server,
        .stream = must(
            bufferevent_socket_new(evconnlistener_get_base(listener), fd, BEV_OPT_CLOSE_ON_FREE)),
        .serial = ++server->last_serial,
    };
    struct timeval patience = {.tv_sec = PATIENCE_S};
    bufferevent_set_timeouts(scrape->stream, &patience, &patience);
    bufferevent_set_max_single_write(scrape->stream, EV_SSIZE_MAX);
    bufferevent_setcb(scrape->stream, on_request, NULL, on_ended, scrape);
    bufferevent_enable(scrape->stream, EV_READ);
}

/* The socket stays readable while accept fails, so the loop would spin. */
static void on_accept_failed(struct evconnlistener *listener, void *context)
{
    struct metrics_server *server = context;
    evconnlistener_disable(listener);
    timer_start(server->rest, REST_MS);
}

static void on_rested(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct metrics_server *server = context;
    evconnlistener_enable(server->listener);
}

static struct addrinfo *resolve(const char *address)
{
    CLEANUP(cleanup_free) char *copy = must(strdup(address));
    char *host = copy;
    char *colon = strrchr(copy, ':');
    int64_t port;
    if (!colon || colon == copy || units_parse(UNIT_COUNT, colon + 1, &port) < 0 || port < 1 ||
        port > UINT16_MAX) {
        log_error("--metrics takes HOST:PORT, such as 127.0.0.1:9464, not '%s'", address);
        return NULL;
    }
    *colon = '\0';
    if (*host == '[' && colon[-1] == ']') {
        host++;
        colon[-1] = '\0';
    }
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int error = getaddrinfo(host, colon + 1, &hints, &found);
    if (error != 0)
        log_error("cannot serve metrics on %s: %s", address, gai_strerror(error));
    return error == 0 ? found : NULL;
}

struct metrics_server *metrics_server_open(struct event_base *base,
                                           const struct page_sources *sources, const char *address)
{
    struct addrinfo *found = resolve(address);
    if (!found)
        return NULL;
    struct metrics_server *server = must(calloc(1, sizeof *server));
    server->sources = sources;
    server->listener =
        evconnlistener_new_bind(base, on_accepted, server,
                                LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
                                -1, found->ai_addr, (int)found->ai_addrlen);
    int error = errno;
    freeaddrinfo(found);
    if (!server->listener) {
        log_error("cannot serve metrics on %s: %s; choose another address", address,
                  strerror(error));
        free(server);
        return NULL;
    }
    server->rest = must(evtimer_new(base, on_rested, server));
    evconnlistener_set_error_cb(server->listener, on_accept_failed);
    log_info("serving metrics on http://%s/metrics", address);
    return server;
}

void metrics_server_close(struct metrics_server **server)
{
    if (!*server)
        return;
    for (size_t i = 0; i < MOST_CONNECTIONS; i++)
        end_scrape(&(*server)->scrapes[i]);
    evconnlistener_free((*server)->listener);
    event_free((*server)->rest);
    free(*server);
}
