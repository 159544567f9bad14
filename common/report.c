#include "common/report.h"

#include "common/basics.h"

#include <string.h>

void report_read_stats(const Tcm__Report *report, uint64_t stats[STAT_COUNT])
{
    for (size_t id = 0; id < STAT_COUNT; id++) {
        uint64_t most = stat_specs[id].kind == STAT_KIND_COUNTER ? INT64_MAX : REPORT_MAX_BYTES;
        stats[id] = report && id < report->n_stats ? MIN(report->stats[id], most) : 0;
    }
}

uint64_t report_idle_bytes(const uint64_t stats[STAT_COUNT])
{
    return stats[STAT_THREAD_CACHE] + stats[STAT_TRANSFER_CACHE] + stats[STAT_PAGE_HEAP_FREE];
}

uint64_t report_outside_bytes(const uint64_t stats[STAT_COUNT])
{
    return stats[STAT_RSS] - MIN(stats[STAT_RSS], stat_heap_bytes(stats) + stats[STAT_METADATA]);
}

const Tcm__Tunable *report_find_tunable(const Tcm__Report *report, const char *name)
{
    for (size_t i = 0; report && i < report->n_tunables; i++)
        if (report->tunables[i]->name && strcmp(report->tunables[i]->name, name) == 0)
            return report->tunables[i];
    return NULL;
}
