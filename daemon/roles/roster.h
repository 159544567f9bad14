/* A process's life in tcmd: it arrives, reports, may change its name or cgroup, and leaves. The
 * roster owns the processes, and tells each part below of each step. */
#pragma once

#include "daemon/recorder/recorder.h"
#include "daemon/state/tally.h"

#define ROSTER_OUTSIDE_NAMESPACE "the process is outside tcmd's pid namespace; run tcmd on the host"

struct roster {
    struct peers *peers;
    struct registry *registry;
    struct tallies *tallies;
    struct events *events;
    struct rules *rules;
    struct steering *steering;
    struct recorder *recorder;

    size_t refresh_turn; /* whose identity is read next */
};

/* Makes the peer's process its session and returns NULL, or returns why it is refused. It takes the
 * place of any earlier one of its pid, as it must after an exec, unless that one's window is still
 * in use. */
const char *roster_add(struct roster *roster, struct peer *peer, const char *release);

/* The same for a window, which joins a process whose agent is connected. Returns the process, which
 * then owns the view, or NULL if its owner has gone. */
struct process *roster_add_window(struct roster *roster, struct view *view);

/* Each frees the process too, unless it still has the other. */
void roster_lose_agent(struct roster *roster, struct process *process);
void roster_lose_window(struct roster *roster, struct process *process);

void roster_complain_of_window(struct roster *roster, struct account *account, pid_t pid,
                               const char *fault);

/* `request` is the one that the report answers, or NULL. */
void roster_take_report(struct roster *roster, struct process *process, const Tcm__Report *report,
                        const struct request *request, uint64_t now_ms);

/* For a process that is in a container. */
void roster_name_container(struct roster *roster, struct process *process,
                           const struct container_names *names);

/* Reads the process's identity again. False if it has ended; it is then removed soon. */
bool roster_refresh(struct roster *roster, struct process *process, uint64_t now_ms);

/* Does so for a few of the processes whose identity is old. Call it once a second. */
void roster_refresh_stale(struct roster *roster, uint64_t now_ms);
