/* Frames sent to an agent that await their answer, on behalf of a tcmctl or of tcmd itself. The
 * tcmctl that asked always gets exactly one answer: the agent's, or why there is none. */
#pragma once

#include "daemon/transport/peer.h"

struct request {
    LIST_ENTRY(request) process_link;
    LIST_ENTRY(request) asker_link;
    struct process *process;
    uint64_t id;
    struct peer *asker; /* NULL if tcmd asked, or tcmctl has left */
    uint64_t asker_id;
    Tcm__Frame__BodyCase kind;
    struct cause cause; /* for the events that its answer gives rise to */
    struct event *deadline;
};

/* Sends the frame's body. Returns 0, -EMSGSIZE if no agent would take it, or -EBUSY if this one is
 * not keeping up. */
int request_send(struct process *process, const Tcm__Frame *frame, struct peer *asker,
                 const struct cause *cause);

/* NULL if there is no such request. */
struct request *request_find(const struct process *process, uint64_t id);

/* Passes the agent's answer on to whoever asked, and frees the request. */
void request_complete(struct request *request, Tcm__Frame *answer);

/* For when the process has gone. */
void request_fail_all(struct process *process);

/* For when a tcmctl has gone. */
void request_forget_asker(struct peer *asker);
