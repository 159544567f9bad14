/* From HOST:PORT to TCP addresses, without holding up a libevent loop. A name is looked up by a
 * thread, since only getaddrinfo follows all of the system's configuration, and it can take
 * minutes. */
#pragma once

#include <event2/event.h>
#include <stdbool.h>
#include <sys/socket.h>

enum {
    LOOKUP_MAX_ADDRESSES = 8
};

struct lookup_name {
    char host[256]; /* without an IPv6 address's brackets; may be empty */
    char port[6];
};

struct lookup_result {
    const char *error; /* a constant string, if there is no address */
    size_t count;
    struct lookup_address {
        struct sockaddr_storage storage;
        socklen_t length;
    } addresses[LOOKUP_MAX_ADDRESSES];
};

/* Takes HOST:PORT, [HOST]:PORT and :PORT. */
bool lookup_parse(const char *text, struct lookup_name *name);

typedef void lookup_handler(void *context, const struct lookup_result *result);

/* Zeroed, it is idle. */
struct lookup {
    struct event *answered;
    lookup_handler *handler;
    void *context;
};

/* Takes an idle lookup, and calls the handler once, when it is idle again. If no thread is needed,
 * as for a numeric address, that is before this returns. */
void lookup_start(struct lookup *lookup, struct event_base *base, const struct lookup_name *name,
                  lookup_handler *handler, void *context);

/* Leaves it idle, and does not wait for the thread. */
void lookup_cancel(struct lookup *lookup);
