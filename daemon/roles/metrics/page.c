#include "daemon/roles/metrics/page.h"

#include <math.h>

/* What a tally's present processes add up to. */
struct sample {
    double stats[STAT_COUNT];
    double process_count;
    double limit_ratio;
    double pressure_level;
};

static void add_family(struct evbuffer *page, const char *name, const char *type, const char *help)
{
    evbuffer_add_printf(page, "# HELP %s %s.\n# TYPE %s %s\n", name, help, name, type);
}

static void add_sample(struct evbuffer *page, const char *name, const char *labels, double value)
{
    evbuffer_add_printf(page, *labels ? "%s{%s} %.16g\n" : "%s%s %.16g\n", name, labels, value);
}

static void add_gauge(struct evbuffer *page, const char *name, const char *help, const char *labels,
                      double value)
{
    add_family(page, name, "gauge", help);
    add_sample(page, name, labels, value);
}

static double limit_ratio_of(const struct process *process)
{
    double ratio = 0;
    for (const struct watch *watch = process->steering->watch; watch->parent; watch = watch->parent)
        ratio = fmax(ratio, pressure_fullness(watch));
    const struct process_tunable *limit =
        process_find_tunable(process, tunable_specs[TUNABLE_HARD_LIMIT_BYTES].name);
    if (limit && limit->value > 0)
        ratio = fmax(ratio, (double)stat_heap_bytes(process->stats) / (double)limit->value);
    return ratio;
}

static void gather(const struct page_sources *sources, struct sample samples[TALLY_COUNT])
{
    for (size_t i = 0; i < sources->registry->count; i++) {
        const struct process *process = sources->registry->processes[i];
        if (!process->tally)
            continue;
        struct sample *sample = &samples[process->tally - sources->tallies->all];
        for (int id = 0; id < STAT_COUNT; id++)
            sample->stats[id] += (double)process->stats[id];
        sample->process_count += process->has_reported;
        sample->limit_ratio = fmax(sample->limit_ratio, limit_ratio_of(process));
        sample->pressure_level = fmax(sample->pressure_level, process->steering->level);
    }
}

static void add_tiers(struct evbuffer *page, const struct tallies *tallies,
                      const struct sample samples[])
{
    add_family(page, "tcm_heap_bytes", "gauge", "The heap, by the tier that holds it");
    for (size_t i = 0; i < tallies->count; i++)
        for (int id = 0; samples[i].process_count > 0 && id < STAT_COUNT; id++)
            if (stat_specs[id].kind == STAT_KIND_TIER)
                evbuffer_add_printf(page, "tcm_heap_bytes{%s,tier=\"%s\"} %.16g\n",
                                    tallies->all[i].labels, stat_specs[id].name,
                                    samples[i].stats[id]);
}

/* A gauge of each tally that has processes, from the field at that offset of its sample. */
static void add_gauges(struct evbuffer *page, const struct tallies *tallies,
                       const struct sample samples[], size_t offset, const char *name,
                       const char *help)
{
    add_family(page, name, "gauge", help);
    for (size_t i = 0; i < tallies->count; i++)
        if (samples[i].process_count > 0)
            add_sample(page, name, tallies->all[i].labels,
                       *(const double *)((const char *)&samples[i] + offset));
}

static void add_stat(struct evbuffer *page, const struct tallies *tallies,
                     const struct sample samples[], size_t id)
{
    static const char *const suffixes[] = {
        [STAT_KIND_BYTES] = "_bytes", [STAT_KIND_GAUGE] = "", [STAT_KIND_COUNTER] = "_total"};
    const struct stat_spec *spec = &stat_specs[id];
    char name[80];
    snprintf(name, sizeof name, "tcm_%s%s", spec->name, suffixes[spec->kind]);
    if (spec->kind != STAT_KIND_COUNTER) {
        add_gauges(page, tallies, samples, offsetof(struct sample, stats) + id * sizeof(double),
                   name, spec->meaning);
        return;
    }
    add_family(page, name, "counter", spec->meaning);
    for (size_t i = 0; i < tallies->count; i++)
        add_sample(page, name, tallies->all[i].labels, tallies->all[i].counters[id]);
}

static void add_incidents(struct evbuffer *page, const struct recorder *recorder)
{
    add_family(page, "tcm_incidents_total", "counter", "Incidents, by kind");
    for (uint32_t kind = INCIDENT_OOM_KILL; kind < INCIDENT_KIND_END; kind++) {
        CLEANUP(cleanup_free) char *labels = format_string("kind=\"%s\"", incident_kind_name(kind));
        add_sample(page, "tcm_incidents_total", labels, (double)recorder->counts[kind]);
    }
    add_family(page, "tcm_lost_incidents_total", "counter", "Incidents that could not be stored");
    add_sample(page, "tcm_lost_incidents_total", "", (double)recorder->archive->lost_count);
}

static void add_fleet(struct evbuffer *page, struct fleet_standing fleet)
{
    add_gauge(page, "tcm_fleet_connected", "1 while this host's record reaches etcd", "",
              fleet.is_connected);
    add_gauge(page, "tcm_fleet_revision", "The revision of the fleet's policy in force", "",
              (double)fleet.revision);
    add_gauge(page, "tcm_fleet_seen_revision",
              "The newest revision that this host has seen, meant for it or not", "",
              (double)fleet.seen_revision);
    add_gauge(page, "tcm_fleet_policy_refused",
              "1 while this host keeps an old policy in place of etcd's", "", fleet.has_refused);
}

void page_write(const struct page_sources *sources, struct evbuffer *page)
{
    const struct tallies *tallies = sources->tallies;
    CLEANUP(cleanup_free) struct sample *samples = must(calloc(TALLY_COUNT, sizeof *samples));
    gather(sources, samples);

    add_gauges(page, tallies, samples, offsetof(struct sample, process_count), "tcm_processes",
               "Registered processes");
    add_tiers(page, tallies, samples);
    for (size_t id = 0; id < STAT_COUNT; id++)
        if (stat_specs[id].kind != STAT_KIND_TIER)
            add_stat(page, tallies, samples, id);
    add_gauges(page, tallies, samples, offsetof(struct sample, limit_ratio),
               "tcm_limit_usage_ratio",
               "The highest share in use of any cgroup limit or hard_limit_bytes");
    add_gauges(page, tallies, samples, offsetof(struct sample, pressure_level),
               "tcm_pressure_level", "The highest memory pressure: 0 none, 1 high, 2 critical");

    add_gauge(page, "tcm_idle_budget_bytes", "The idle memory that the tuner shares out", "",
              (double)steering_budget_bytes(sources->steering));
    add_gauge(page, "tcm_policy_last_reload_successful",
              "0 if the policy file had errors when it was last read", "",
              !sources->rules->reload_has_failed);
    add_gauge(page, "tcm_build_info", "Always 1, with tcmd's release",
              "version=\"" TCM_VERSION "\"", 1);
    add_family(page, "tcm_dropped_connections_total", "counter",
               "Connections refused or closed for passing a limit or breaking the protocol");
    add_sample(page, "tcm_dropped_connections_total", "", (double)sources->peers->dropped_count);
    add_incidents(page, sources->recorder);
    if (sources->fleet)
        add_fleet(page, fleet_standing(sources->fleet));
}
