#include "daemon/recorder/recorder.h"

enum {
    GROWTH_MIN_MS = 10 * 60000,
    GROWTH_MIN_BYTES = 64 * MIB,
    GROWTH_MIN_FRACTION = 5, /* of what the process holds now */
    GROWTH_LOOK_MS = 60000,
    /* A process that fills its cgroup faster than this is told of by its end alone. */
    CRITICAL_MIN_MS = 2000,
    CRITICAL_MIN_FRACTION = 10, /* of the limit */
};

static void look_for_failure(struct recorder *recorder, struct process *process, uint64_t now_ms)
{
    struct window_life life = dossier_life(process);
    if (!dossier_take_failures(process->dossier, &life, false, now_ms) ||
        !dossier_may_record(recorder, process, now_ms))
        return;
    struct arena arena = {0};
    dossier_record(recorder, dossier_draft(recorder, process, true, &arena),
                   INCIDENT_ALLOCATION_FAILED, &arena);
}

/* The next incident comes when the process has doubled. */
static void look_for_growth(struct recorder *recorder, struct process *process, uint64_t now_ms)
{
    struct dossier *dossier = process->dossier;
    uint64_t held_bytes = process->stats[STAT_IN_USE] + report_outside_bytes(process->stats);
    if (held_bytes < MAX(2 * dossier->grown_to_bytes, GROWTH_MIN_BYTES) ||
        now_ms - dossier->growth_looked_ms < GROWTH_LOOK_MS)
        return;
    dossier->growth_looked_ms = now_ms;
    struct growth inside = history_growth(&process->history, HISTORY_IN_USE, GROWTH_MIN_MS);
    struct growth outside = history_growth(&process->history, HISTORY_OUTSIDE, GROWTH_MIN_MS);
    struct growth growth = inside.bytes >= outside.bytes ? inside : outside;
    if (growth.bytes < MAX(held_bytes / GROWTH_MIN_FRACTION, GROWTH_MIN_BYTES) ||
        !dossier_may_record(recorder, process, now_ms))
        return;
    dossier->grown_to_bytes = held_bytes;
    struct arena arena = {0};
    Tcm__StoredPicture *stored = dossier_draft(recorder, process, false, &arena);
    MESSAGE_SET(*stored->picture->incident, grown_bytes, growth.bytes);
    MESSAGE_SET(*stored->picture->incident, growth_ms, growth.duration_ms);
    dossier_record(recorder, stored, INCIDENT_GROWTH, &arena);
}

static struct process *largest_within(const struct registry *registry, const struct watch *watch)
{
    struct process *largest = NULL;
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        if (pressure_is_within(process->steering->watch, watch) &&
            (!largest || process->stats[STAT_RSS] > largest->stats[STAT_RSS]))
            largest = process;
    }
    return largest;
}

/* Once for each time that the cgroup turns critical, and of its largest process. */
static void look_for_pressure(struct recorder *recorder, struct watch *watch, uint64_t now_ms)
{
    if (!watch->directory || watch->gauge.level != PRESSURE_CRITICAL ||
        now_ms - watch->critical_ms < CRITICAL_MIN_MS || watch->recorded_ms >= watch->critical_ms ||
        (watch->recorded_ms && now_ms - watch->recorded_ms < DOSSIER_QUIET_MS))
        return;
    watch->recorded_ms = now_ms;
    struct process *largest = largest_within(recorder->sources.registry, watch);
    if (largest->stats[STAT_RSS] < watch->gauge.reading.limit_bytes / CRITICAL_MIN_FRACTION ||
        !dossier_may_record(recorder, largest, now_ms))
        return;
    struct arena arena = {0};
    dossier_record(recorder, dossier_draft(recorder, largest, false, &arena), INCIDENT_PRESSURE,
                   &arena);
}

void recorder_look(struct recorder *recorder, uint64_t now_ms)
{
    const struct registry *registry = recorder->sources.registry;
    bool records = dossier_is_wanted(recorder);
    if (records)
        pressure_count_kills(recorder->steering->pressure.host, now_ms);
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        if (!process->has_reported)
            continue;
        history_record(&process->history, process->stats, now_ms);
        if (!records || dossier_of(recorder, process)->is_seen_off ||
            (process->view && process->view->is_lost))
            continue;
        ending_watch(recorder, process);
        ending_note_survival(recorder, process);
        look_for_failure(recorder, process, now_ms);
        look_for_growth(recorder, process, now_ms);
        look_for_pressure(recorder, pressure_worst(process->steering->watch), now_ms);
    }
}
