/* The one way down to a process: frames that await their answer, on behalf of a tcmctl or of tcmd
 * itself. They go to its agent, or else queue for the reader of its window. A tcmctl gets exactly
 * one answer: the process's, or why there is none. */
#pragma once

#include "daemon/state/events.h"
#include "daemon/state/process.h"
#include "daemon/state/view.h"
#include "daemon/transport/peer.h"

struct requests {
    struct event_base *base;
    uint64_t last_id;
};

/* A tcmctl, and the requests that are relayed for it. */
struct asker {
    struct peer *peer;
    struct lineage *lineage; /* it sees that namespace, and goes by the pids in there */
    LIST_HEAD(, request) requests;
    size_t request_count;
};

enum request_stage {
    REQUEST_QUEUED,
    REQUEST_SENT,      /* to the agent */
    REQUEST_IN_WINDOW, /* as orders */
};

struct request {
    LIST_ENTRY(request) process_link;
    LIST_ENTRY(request) asker_link;
    struct process *process;
    uint64_t id;
    struct asker *asker; /* NULL if tcmd asked, or tcmctl has left */
    uint64_t asker_id;
    uint32_t asked_pid;
    Tcm__Frame *frame; /* kept, since the agent may end before it answers */
    enum request_stage stage;
    uint64_t staged_ms;
    uint64_t orders_sequence;
    uint64_t released_bytes; /* the process's count when it was asked */
    struct cause cause;      /* for the events that its answer gives rise to */
    struct event *deadline;
};

/* The pid by which it knows that process, or 0 if it may not see it. */
uint32_t asker_pid_of(const struct asker *asker, const struct identity *identity);

/* Sends the frame's body. Returns 0, -EMSGSIZE if no agent would take it, or -EBUSY if this one is
 * not keeping up. */
int request_send(struct requests *requests, struct process *process, const Tcm__Frame *frame,
                 struct asker *asker, const struct cause *cause);

/* Makes these the process's only values from that source, unless *sent says that they are.
 * Returns as request_send does. */
int request_assign(struct requests *requests, struct process *process, enum tunable_source source,
                   struct assignment *sent, const struct tunable_set *settings,
                   const struct cause *cause);

/* Call when the process's agent has come or gone: its requests then take the other way. */
void request_reroute(struct process *process);

/* The oldest, or NULL. */
struct request *request_first_queued(const struct process *process);

/* What the process has released since it was asked, as of its last report. */
uint64_t request_released_bytes(const struct request *request);

/* NULL if no such request was sent to the agent. */
struct request *request_find(const struct process *process, uint64_t id);

/* Passes the agent's answer on to whoever asked, and frees the request. */
void request_complete(struct request *request, Tcm__Frame *answer);

/* For when the process has gone. */
void request_fail_all(struct process *process);

/* For when a tcmctl has gone. */
void request_forget_asker(struct asker *asker);
