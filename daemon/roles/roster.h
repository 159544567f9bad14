/* A process's life in tcmd: it arrives, reports, may change its name or cgroup, and leaves. The
 * roster owns the processes, and tells each part below of each step. */
#pragma once

#include "daemon/state/tally.h"
#include "daemon/steering/steering.h"

struct roster {
    const struct access *access;
    struct registry *registry;
    struct tallies *tallies;
    struct events *events;
    struct rules *rules;
    struct steering *steering;

    size_t refresh_turn; /* whose identity is read next */
};

/* Makes the peer's process its session and returns NULL, or returns why it is refused. It takes the
 * place of any earlier one of its pid, as it must after an exec. */
const char *roster_add(struct roster *roster, struct peer *peer, const char *release);

/* Frees the process, and dismisses its peer. */
void roster_remove(struct roster *roster, struct process *process);

/* `request` is the one that the report answers, or NULL. */
void roster_take_report(struct roster *roster, struct process *process, const Tcm__Report *report,
                        const struct request *request, uint64_t now_ms);

/* Reads the process's identity again. False if it has ended; it is then removed soon. */
bool roster_refresh(struct roster *roster, struct process *process, uint64_t now_ms);

/* Does so for a few of the processes whose identity is old. Call it once a second. */
void roster_refresh_stale(struct roster *roster, uint64_t now_ms);
