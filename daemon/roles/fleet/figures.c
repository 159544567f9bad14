#include "daemon/roles/fleet/figures.h"

#include "common/basics.h"
#include "common/printable.h"

enum {
    MAX_SERVICES = 8,
    LEAST_RATE_WINDOW_MS = 2000 /* processes report once a second */
};

static json_t *json_bytes(uint64_t bytes)
{
    return json_integer((json_int_t)MIN(bytes, REPORT_MAX_BYTES));
}

static json_t *describe_bytes(const struct registry *registry)
{
    uint64_t totals[STAT_COUNT];
    registry_sum(registry, totals);
    json_t *bytes = json_pack("{so so}", "idle", json_bytes(report_idle_bytes(totals)), "rss",
                              json_bytes(totals[STAT_RSS]));
    for (int id = 0; id < STAT_COUNT; id++)
        if (stat_specs[id].kind == STAT_KIND_TIER)
            json_object_set_new(bytes, stat_specs[id].name, json_bytes(totals[id]));
    return bytes;
}

/* {NAME: idle bytes} of every service, which is a unit or, outside systemd, a process's name. */
static json_t *sum_services(const struct registry *registry)
{
    json_t *sums = json_object();
    for (size_t i = 0; i < registry->count; i++) {
        const struct process *process = registry->processes[i];
        CLEANUP(cleanup_free)
        char *name = printable(process->identity.unit ?: process->identity.name);
        uint64_t sum = (uint64_t)json_integer_value(json_object_get(sums, name));
        json_object_set_new(sums, name, json_bytes(sum + report_idle_bytes(process->stats)));
    }
    return sums;
}

static json_t *describe_services(const struct registry *registry)
{
    json_auto_t *sums = sum_services(registry);
    json_t *largest = json_object();
    while (json_object_size(largest) < MAX_SERVICES && json_object_size(sums) > 0) {
        const char *name, *best_name = NULL;
        json_t *sum, *best = NULL;
        json_object_foreach(sums, name, sum)
            if (!best || json_integer_value(sum) > json_integer_value(best)) {
                best_name = name;
                best = sum;
            }
        json_object_set_new(largest, best_name, json_pack("{sO}", "idle_bytes", best));
        json_object_del(sums, best_name);
    }
    return largest;
}

static void measure_rate(struct figures *figures, const struct tallies *tallies, uint64_t now_ms)
{
    if (figures->sample_ms && now_ms - figures->sample_ms < LEAST_RATE_WINDOW_MS)
        return;
    double count = 0;
    for (size_t i = 0; i < tallies->count; i++)
        count += tallies->all[i].counters[STAT_SLOW_PATHS];
    double rate = (count - figures->slow_path_count) * 1000 / (double)(now_ms - figures->sample_ms);
    *figures = (struct figures){now_ms, count, (json_int_t)MIN(rate, (double)REPORT_MAX_BYTES)};
}

void figures_add(struct figures *figures, const struct registry *registry,
                 const struct tallies *tallies, json_t *record)
{
    measure_rate(figures, tallies, monotonic_ms());
    json_object_update_new(
        record, json_pack("{sI so sI so}", "processes", (json_int_t)registry->count, "bytes",
                          describe_bytes(registry), "slow_paths_per_s", figures->slow_paths_per_s,
                          "services", describe_services(registry)));
}
