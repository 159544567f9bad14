#include "libclient/agent/report.h"

#include "libclient/agent/pane.h"
#include "libclient/heap/census.h"
#include "libclient/heap/settings.h"
#include "libclient/os/process.h"

#include <string.h>

/* As many as are sure to fit in one frame. */
enum {
    MAX_THREAD_COUNT = 1024
};

Tcm__Report *report_begin(const uint64_t stats[STAT_COUNT])
{
    static Tcm__Report report;
    static uint64_t own_stats[STAT_COUNT];
    if (stats)
        memcpy(own_stats, stats, sizeof own_stats);
    else
        census_stats(own_stats);
    own_stats[STAT_RSS] = os_rss_bytes();
    tcm__report__init(&report);
    report.stats = own_stats;
    report.n_stats = STAT_COUNT;
    SET(&report, agent_reason, pane_reason());
    return &report;
}

void report_add_tunables(Tcm__Report *report)
{
    static Tcm__Tunable rows[TUNABLE_COUNT];
    static Tcm__Tunable *pointers[TUNABLE_COUNT];
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        Tcm__Tunable *row = pointers[id] = &rows[id];
        tcm__tunable__init(row);
        row->name = (char *)tunable_specs[id].name;
        SET(row, value, settings_value(id));
        SET(row, source, settings_source(id));
        SET(row, source_mask, settings_source_mask(id));
    }
    report->tunables = pointers;
    report->n_tunables = TUNABLE_COUNT;
}

void report_add_size_classes(Tcm__Report *report)
{
    LARGE_TABLE static Tcm__SizeClass rows[CLASS_COUNT];
    static Tcm__SizeClass *pointers[CLASS_COUNT];
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);

    report->size_classes = pointers;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct class_census *counted = &classes[class_id];
        if (counted->span_count == 0)
            continue;
        Tcm__SizeClass *row = pointers[report->n_size_classes++] = &rows[class_id];
        tcm__size_class__init(row);
        SET(row, object_bytes, size_classes[class_id].object_bytes);
        SET(row, span_bytes, counted->span_count * size_classes[class_id].span_pages * PAGE_BYTES);
        SET(row, in_use_count, counted->in_use_count);
        SET(row, thread_cache_count, counted->thread_cache_count);
        SET(row, transfer_cache_count, counted->transfer_cache_count);
        SET(row, central_cache_count, counted->central_cache_count);
    }
}

void report_add_threads(Tcm__Report *report)
{
    LARGE_TABLE static struct thread_census threads[MAX_THREAD_COUNT];
    LARGE_TABLE static Tcm__Thread rows[MAX_THREAD_COUNT];
    LARGE_TABLE static Tcm__Thread *pointers[MAX_THREAD_COUNT];
    report->threads = pointers;
    report->n_threads = census_threads(threads, MAX_THREAD_COUNT);
    for (size_t i = 0; i < report->n_threads; i++) {
        Tcm__Thread *row = pointers[i] = &rows[i];
        tcm__thread__init(row);
        SET(row, tid, (uint32_t)threads[i].thread_id);
        SET(row, cached_bytes, threads[i].cached_bytes);
        SET(row, share_bytes, threads[i].share_bytes);
        SET(row, slow_path_count, threads[i].slow_path_count);
        SET(row, idle_ms, (uint64_t)threads[i].idle_ms);
    }
}
