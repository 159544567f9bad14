/* What changed, when, who changed it and why: the last EVENTS_PER_RING of each kind, for
 * `tcmctl events`. Kinds have their own rings, so that neither the tuner nor an ordinary user can
 * push an administrator's changes out. Zeroed, the log is empty. */
#pragma once

#include "common/basics.h"
#include "daemon/host/identity.h"
#include "proto/tcm.pb-c.h"

enum {
    EVENTS_PER_RING = 2048
};

enum event_kind {
    EVENT_ADMINISTERED, /* by an administrator or the policy */
    EVENT_AUTOMATIC,    /* by the tuner, or under pressure */
    EVENT_BY_USER,      /* by an ordinary user or the program itself; not logged */
    EVENT_KIND_COUNT
};

struct cause {
    enum event_kind kind;
    const char *actor; /* a constant string */
    bool has_uid;
    uid_t uid; /* of the operator */
    char reason[176];
};

struct event_record {
    uint64_t sequence;
    uint64_t unix_time_ms;
    pid_t pid; /* 0 for the whole host, which only administrators see */
    uid_t owner;
    struct lineage *lineage;
    char name[16];
    char change[128];
    struct cause cause;
};

struct events {
    uint64_t last_sequence;
    struct event_ring {
        uint64_t added_count;
        struct event_record records[EVENTS_PER_RING];
    } rings[EVENT_KIND_COUNT];
};

/* `subject` is NULL for an event of the whole host. */
PRINTF_LIKE(4)
void events_add(struct events *events, const struct identity *subject, const struct cause *cause,
                const char *change_format, ...);

/* The oldest event after that sequence number, or NULL. */
const struct event_record *events_next(const struct events *events, uint64_t after_sequence);

/* `pid` is the one by which the reader knows its process. Its strings stay the record's. */
void events_describe(const struct event_record *record, uint32_t pid, Tcm__Event *event);

void events_free(struct events *events);
