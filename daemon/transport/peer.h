/* The other end of one connection: its admission, its handshake, and the answers that it gets.
 * After the handshake its frames go to agent.h or control.h. */
#pragma once

#include "common/basics.h"
#include "daemon/daemon.h"

struct peer {
    LIST_ENTRY(peer) link;
    struct daemon *daemon;
    struct connection *connection;
    struct credentials credentials;
    struct account *account;
    uint32_t role;                /* 0 before the handshake */
    struct event *hello_deadline; /* NULL after it */

    struct process *process; /* of an agent */
    struct rate frames;

    LIST_HEAD(, request) requests; /* of a control: those relayed for it */
    size_t request_count;
};

/* Takes the descriptor, which must not block. A peer beyond the limits is told why, and closed. */
void peer_accept(struct daemon *daemon, int fd);

/* Sends the frame as the answer to that request, or an error if it is too long. */
void peer_answer(struct peer *peer, uint64_t request_id, Tcm__Frame *answer);

PRINTF_LIKE(4)
void peer_refuse(struct peer *peer, uint64_t request_id, Tcm__ErrorCode code, const char *format,
                 ...);

/* Answers a frame that we do not know, if it is a request. */
void peer_refuse_unknown(struct peer *peer, const Tcm__Frame *frame);
