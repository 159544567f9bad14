/* A stream of frames over a socket that never blocks.
 *
 * A connection is freed only from its own event, after on_close, or by connection_destroy. So any
 * code may send to any connection or close it, and no pointer that it holds goes stale. */
#pragma once

#include "proto/framing.h"

#include <event2/event.h>

struct connection;

struct connection_handler {
    /* The frame is lent for the call, and may be altered. */
    void (*on_frame)(void *context, Tcm__Frame *frame);
    /* The peer began with a descriptor, which is now the callee's. Nothing more is read. */
    void (*on_descriptor)(void *context, int fd);
    /* `fault` says what the peer did wrong, or is NULL. */
    void (*on_close)(void *context, const char *fault);
};

/* Bytes that a group of connections holds in its buffers. Passing most_bytes closes the one that
 * asked for more. */
struct buffer_quota {
    size_t used_bytes;
    size_t most_bytes;
    bool refuses_descriptors;
};

/* Takes the descriptor. The quota and the handler must outlive the connection. */
struct connection *connection_open(struct event_base *base, int fd, struct buffer_quota *quota,
                                   const struct connection_handler *handler, void *context);

/* Reads what has arrived, without waiting for the loop. It never frees the connection. */
void connection_receive(struct connection *connection);

/* Sends or queues the frame. Returns 0, -EMSGSIZE, or -EPIPE if the connection is closing. */
int connection_send(struct connection *connection, const Tcm__Frame *frame);

int connection_fd(const struct connection *connection);

/* True if earlier frames still wait for the peer to read. */
bool connection_is_backed_up(const struct connection *connection);

/* Delivers no more frames, and calls on_close soon. `fault` is a constant string, or NULL. */
void connection_close(struct connection *connection, const char *fault);

/* Calls on_close and frees the connection now. Not for use inside a handler. */
void connection_destroy(struct connection *connection);
