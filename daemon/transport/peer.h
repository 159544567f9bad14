/* The other end of each connection: its admission, its handshake, and the answers that it gets.
 * Its hello asks for a role, and from then on its frames go up through that role's callbacks. A
 * peer may instead offer a window, and is then done. */
#pragma once

#include "common/basics.h"
#include "daemon/transport/access.h"

struct peer {
    LIST_ENTRY(peer) link;
    struct peers *peers;
    struct connection *connection;
    struct credentials credentials;
    struct account *account;
    struct rate frames;
    struct event *hello_deadline; /* NULL after the handshake */
    const struct role *role;      /* NULL before it */
    void *session;                /* what the role keeps for this peer */
};

/* How one kind of peer is served. Each callback is given `part`. */
struct role {
    void *part;
    /* Sets the peer's session and returns NULL, or returns why it is refused. */
    const char *(*admit)(void *part, struct peer *peer, const Tcm__Hello *hello);
    /* The hello has been answered, so other frames may follow it. May be NULL. */
    void (*on_welcome)(void *part, void *session);
    void (*on_frame)(void *part, void *session, Tcm__Frame *frame);
    void (*on_close)(void *part, void *session);
};

struct window_taker {
    void *part;
    /* Takes the descriptor. Returns NULL, or why it is refused. */
    const char *(*take)(void *part, const struct peer *peer, int fd);
};

struct peers {
    struct event_base *base;
    struct access *access;
    struct role agent;   /* libtcm, which speaks for one process */
    struct role control; /* tcmctl */
    struct window_taker windows;

    LIST_HEAD(, peer) all;
    uint64_t dropped_count; /* connections and windows refused, or closed for a fault */
    uint64_t offer_count;
    /* Until the loop clears them: a report came unasked; something came that somebody waits on. */
    bool had_report;
    bool was_urgent;
};

/* Takes the descriptor, which must not block. A peer beyond the limits is told why, and closed. */
void peer_accept(struct peers *peers, int fd);

/* Counts and logs that a connection or a window was dropped. `what` says which. */
void peers_complain(struct peers *peers, struct account *account, pid_t pid, const char *what,
                    const char *fault);

/* Closes the connection, and makes no more callbacks for it. */
void peer_dismiss(struct peer *peer);

/* Not for use inside a callback. */
void peers_close(struct peers *peers);

/* Sends the frame as the answer to that request, or an error if it is too long. */
void peer_answer(struct peer *peer, uint64_t request_id, Tcm__Frame *answer);

/* The same for a message of any length that the connection may have waiting. */
void peer_answer_in_parcels(struct peer *peer, uint64_t request_id,
                            const ProtobufCMessage *message);

PRINTF_LIKE(4)
void peer_refuse(struct peer *peer, uint64_t request_id, Tcm__ErrorCode code, const char *format,
                 ...);

/* Answers a frame that we do not know, if it is a request. */
void peer_refuse_unknown(struct peer *peer, const Tcm__Frame *frame);
