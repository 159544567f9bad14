/* One registered process: who it is, and what it last reported. */
#pragma once

#include "common/policy/policy.h"
#include "common/report.h"
#include "daemon/host/identity.h"
#include "daemon/state/history.h"
#include "daemon/state/trend.h"

#include <sys/queue.h>

enum {
    /* A newer libtcm's statistics and tunables are kept and passed on, up to these counts. */
    PROCESS_MAX_STATS = 64,
    PROCESS_MAX_TUNABLES = 32,
    PROCESS_MAX_TUNABLE_NAME_BYTES = 48,
};

struct process_tunable {
    char name[PROCESS_MAX_TUNABLE_NAME_BYTES];
    int64_t value;
    uint32_t source;
    uint32_t source_mask;
    bool is_waiting; /* in the window */
    int64_t value_until_then;
};

/* What tcmd has sent to a process for one source. */
struct assignment {
    bool is_sent;
    struct tunable_set settings;
};

struct process {
    struct identity identity;
    uint64_t identity_ms;            /* when that was read */
    uint64_t contained_ms;           /* when it was first seen in its cgroup */
    uint64_t earlier_event_sequence; /* of the last event before it came */
    char release[24];

    bool has_reported;
    uint64_t report_ms;
    uint64_t stats[PROCESS_MAX_STATS];
    size_t stat_count;
    uint64_t growth[STAT_COUNT]; /* of each counter, from the report before to the last */
    struct process_tunable *tunables;
    size_t tunable_count;
    struct trend in_use_trend;
    struct history history;
    bool has_agent_reason;
    uint32_t agent_reason;
    bool release_is_waiting;

    struct assignment policy;
    bool awaits_policy;
    struct assignment automatic;
    struct steering_state *steering; /* made and freed by steering, and opaque below it */
    struct dossier *dossier;         /* the recorder's, likewise */
    struct tally *tally;             /* NULL while its container's name is awaited */

    /* It has one of these, or both. While its agent is connected, all goes that way. */
    struct peer *peer;
    struct view *view;
    LIST_HEAD(, request) requests;
    size_t request_count;
};

/* A Process message and all that it points to, but for strings, which stay the process's. */
struct process_message {
    Tcm__Process process;
    Tcm__Report report;
    Tcm__Tunable tunables[PROCESS_MAX_TUNABLES];
    Tcm__Tunable *tunable_pointers[PROCESS_MAX_TUNABLES];
};

void process_free(struct process *process);

void process_store_report(struct process *process, const Tcm__Report *report, uint64_t now_ms);

/* NULL if the process has not reported that tunable. */
const struct process_tunable *process_find_tunable(const struct process *process, const char *name);

/* `pid` is the one by which the reader knows it. */
void process_describe(struct process *process, uint32_t pid, uint64_t now_ms,
                      struct process_message *message);
