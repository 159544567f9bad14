/* What the recorder remembers of one process, and the steps that every kind of incident shares. */
#pragma once

#include "daemon/recorder/archive.h"
#include "daemon/recorder/picture.h"
#include "daemon/steering/steering.h"

enum {
    /* Between two incidents of one process's failures, or of one cgroup's pressure. */
    DOSSIER_QUIET_MS = 10 * 60000
};

struct recorder {
    struct event_base *base;
    struct access *access;
    const struct rules *rules;
    struct steering *steering;
    struct archive *archive;
    struct picture_sources sources;

    LIST_HEAD(, verdict) verdicts; /* that wait for the kernel's word */
    uint64_t counts[INCIDENT_KIND_END];
};

struct dossier {
    struct recorder *recorder;
    struct event *ended; /* on its pidfd; NULL until it is large */
    bool is_seen_off;
    bool has_had_life;      /* in a window, whose count of failures is not that of the reports */
    uint64_t failure_count; /* that have been dealt with */
    uint64_t failure_ms;
    uint64_t survived_count; /* the host's count of kills when it was last seen unharmed */
    uint64_t growth_looked_ms;
    uint64_t grown_to_bytes; /* at its last incident of growth */
};

bool dossier_is_wanted(const struct recorder *recorder);

struct dossier *dossier_of(struct recorder *recorder, struct process *process);

/* Where the window does not keep it, the last report stands in. */
struct window_life dossier_life(const struct process *process);

/* An incident with no kind yet. */
Tcm__StoredPicture *dossier_draft(struct recorder *recorder, struct process *process,
                                  bool is_of_failure, struct arena *arena);

/* Takes the arena. */
void dossier_record(struct recorder *recorder, Tcm__StoredPicture *stored, enum incident_kind kind,
                    struct arena *arena);

/* A picture costs tcmd milliseconds and the disk a write, so a user may have only so many. */
bool dossier_is_within_rate(const struct process *process, uint64_t now_ms);

/* The same, and it counts a refusal as a loss. */
bool dossier_may_record(struct recorder *recorder, const struct process *process, uint64_t now_ms);

/* Whether there are new ones that are worth an incident. */
bool dossier_take_failures(struct dossier *dossier, const struct window_life *life,
                           bool may_be_fatal, uint64_t now_ms);

/* For a process that has just been given a window. Failures from before a restart are no news. */
void dossier_take_window(struct recorder *recorder, struct process *process, bool is_old);
