#include "daemon/state/process.h"

#include "common/basics.h"

#include <string.h>

_Static_assert((int)STAT_COUNT <= PROCESS_MAX_STATS && (int)TUNABLE_COUNT <= PROCESS_MAX_TUNABLES,
               "a process holds at least our own tables");

enum {
    TELLING_GROWTH_MS = 5 * 60000
};

void process_free(struct process *process)
{
    identity_free(&process->identity);
    free(process->tunables);
    free(process);
}

static void store_tunables(struct process *process, const Tcm__Report *report)
{
    process->tunable_count = MIN(report->n_tunables, PROCESS_MAX_TUNABLES);
    process->tunables =
        must(reallocarray(process->tunables, process->tunable_count, sizeof *process->tunables));
    for (size_t i = 0; i < process->tunable_count; i++) {
        const Tcm__Tunable *reported = report->tunables[i];
        struct process_tunable *tunable = &process->tunables[i];
        copy_string(tunable->name, sizeof tunable->name, reported->name);
        tunable->value = reported->value;
        tunable->source = reported->source;
        tunable->source_mask = reported->source_mask;
        tunable->is_waiting = reported->has_value_until_then;
        tunable->value_until_then = reported->value_until_then;
    }
    process->release_is_waiting = report->release_is_waiting;
}

void process_store_report(struct process *process, const Tcm__Report *report, uint64_t now_ms)
{
    uint64_t stats[STAT_COUNT];
    report_read_stats(report, stats);
    for (int id = 0; id < STAT_COUNT; id++) {
        bool grew = process->has_reported && stats[id] > process->stats[id];
        process->growth[id] = grew ? MIN(stats[id] - process->stats[id], REPORT_MAX_BYTES) : 0;
        process->stats[id] = stats[id];
    }
    process->has_reported = true;
    process->report_ms = now_ms;
    process->has_agent_reason = report->has_agent_reason;
    process->agent_reason = report->agent_reason;
    process->stat_count = MAX(MIN(report->n_stats, PROCESS_MAX_STATS), STAT_COUNT);
    for (size_t id = STAT_COUNT; id < process->stat_count; id++)
        process->stats[id] = report->stats[id];
    if (process->stats[STAT_RSS] == 0)
        process->stats[STAT_RSS] = process->identity.rss_bytes;
    if (report->n_tunables > 0)
        store_tunables(process, report);
    trend_record(&process->in_use_trend, process->stats[STAT_IN_USE], now_ms);
    history_record(&process->history, process->stats, now_ms);
}

const struct process_tunable *process_find_tunable(const struct process *process, const char *name)
{
    for (size_t i = 0; i < process->tunable_count; i++)
        if (strcmp(process->tunables[i].name, name) == 0)
            return &process->tunables[i];
    return NULL;
}

static void describe_report(struct process *process, struct process_message *message)
{
    tcm__report__init(&message->report);
    message->report.stats = process->stats;
    message->report.n_stats = process->stat_count;
    message->report.has_agent_reason = process->has_agent_reason;
    message->report.agent_reason = process->agent_reason;
    if (process->release_is_waiting)
        MESSAGE_SET(message->report, release_is_waiting, true);
    message->report.tunables = message->tunable_pointers;
    message->report.n_tunables = process->tunable_count;
    for (size_t i = 0; i < process->tunable_count; i++) {
        Tcm__Tunable *tunable = message->tunable_pointers[i] = &message->tunables[i];
        tcm__tunable__init(tunable);
        tunable->name = process->tunables[i].name;
        MESSAGE_SET(*tunable, value, process->tunables[i].value);
        MESSAGE_SET(*tunable, source, process->tunables[i].source);
        MESSAGE_SET(*tunable, source_mask, process->tunables[i].source_mask);
        if (process->tunables[i].is_waiting)
            MESSAGE_SET(*tunable, value_until_then, process->tunables[i].value_until_then);
    }
}

static char *unless_empty(char *text)
{
    return *text ? text : NULL;
}

/* In a long life, a rise of a few seconds means nothing. */
static void describe_growth(const struct history *history, Tcm__Process *described)
{
    uint64_t least_ms = MIN(history_span_ms(history) / 4, TELLING_GROWTH_MS);
    struct growth inside = history_growth(history, HISTORY_IN_USE, least_ms);
    struct growth outside = history_growth(history, HISTORY_OUTSIDE, least_ms);
    MESSAGE_SET(*described, history_ms, history_span_ms(history));
    MESSAGE_SET(*described, in_use_grown_bytes, inside.bytes);
    MESSAGE_SET(*described, in_use_growth_ms, inside.duration_ms);
    MESSAGE_SET(*described, outside_grown_bytes, outside.bytes);
    MESSAGE_SET(*described, outside_growth_ms, outside.duration_ms);
}

void process_describe(struct process *process, uint32_t pid, uint64_t now_ms,
                      struct process_message *message)
{
    describe_report(process, message);
    /* A quiet process sends nothing, and its history goes on all the same. */
    trend_record(&process->in_use_trend, process->stats[STAT_IN_USE], now_ms);
    history_record(&process->history, process->stats, now_ms);

    Tcm__Process *described = &message->process;
    tcm__process__init(described);
    describe_growth(&process->history, described);
    MESSAGE_SET(*described, pid, pid);
    MESSAGE_SET(*described, uid, process->identity.uid);
    MESSAGE_SET(*described, report_age_ms, now_ms - process->report_ms);
    MESSAGE_SET(*described, floor_step_ms, process->in_use_trend.step_ms);
    described->name = process->identity.name;
    described->unit = process->identity.unit;
    struct container *container = process->identity.container;
    if (container) {
        described->container_id = container->id;
        described->container = unless_empty(container->names.name);
        described->pod = unless_empty(container->names.pod);
        described->pod_namespace = unless_empty(container->names.namespace);
    }
    described->release = process->release;
    described->report = &message->report;
    described->in_use_floors = process->in_use_trend.floors;
    described->n_in_use_floors = process->in_use_trend.count;
}
