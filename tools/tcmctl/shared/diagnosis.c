#include "tools/tcmctl/shared/diagnosis.h"

#include "common/human.h"
#include "tools/tcmctl/shared/emit.h"

enum {
    /* Less than this is not worth anybody's time, whatever share of a small process it is. */
    NOTABLE_BYTES = 4 * MIB,
    NOTABLE_HEAP_PERCENT = 20,
    /* Code, stacks and libraries alone come to tens of megabytes. */
    NOTABLE_OUTSIDE_BYTES = 64 * MIB,

    GROWTH_MIN_STEPS = 8,
    GROWTH_PARTS = 4,
    GROWTH_MIN_BYTES = MIB,
    GROWTH_MIN_PERCENT = 2,
};

struct finding {
    const char *name;
    const char *summary;
    bool found;
    uint64_t bytes;
    char text[320];
};

#define SAY(finding, ...) snprintf((finding).text, sizeof(finding).text, __VA_ARGS__)

static unsigned percent_of(uint64_t part, uint64_t whole)
{
    return whole == 0 ? 0 : (unsigned)((100 * part + whole / 2) / whole);
}

static bool is_notable(uint64_t bytes, const uint64_t stats[STAT_COUNT])
{
    return bytes >= NOTABLE_BYTES &&
           percent_of(bytes, stat_heap_bytes(stats)) >= NOTABLE_HEAP_PERCENT;
}

/* How far the floor rose over the last `count` steps, if it rose from each quarter of them to the
 * next; else 0. A start-up, a single jump and a sawtooth all leave some quarter level. */
static uint64_t steady_rise(const uint64_t *floors_end, size_t count)
{
    const uint64_t *floors = floors_end - count;
    uint64_t lows[GROWTH_PARTS];
    for (size_t part = 0; part < GROWTH_PARTS; part++) {
        lows[part] = REPORT_MAX_BYTES;
        for (size_t i = part * count / GROWTH_PARTS; i < (part + 1) * count / GROWTH_PARTS; i++)
            lows[part] = MIN(lows[part], floors[i]);
    }
    uint64_t latest = MIN(floors[count - 1], REPORT_MAX_BYTES);
    if (latest <= lows[0] || latest <= lows[GROWTH_PARTS - 1])
        return 0;
    uint64_t rise = latest - lows[0];
    for (size_t part = 1; part < GROWTH_PARTS; part++)
        if (lows[part] <= lows[part - 1] + rise / (4 * GROWTH_PARTS))
            return 0;
    return rise >= GROWTH_MIN_BYTES && percent_of(rise, latest) >= GROWTH_MIN_PERCENT ? rise : 0;
}

static struct finding find_leak(const Tcm__Process *process, const uint64_t stats[STAT_COUNT])
{
    struct finding leak = {.name = "leak", .summary = "Memory in use keeps growing: maybe a leak."};
    size_t count = process->n_in_use_floors;
    if (count < GROWTH_MIN_STEPS) {
        SAY(leak,
            "Cannot tell yet. %s is in use, and tcmd has to watch it for %d s to see a trend.",
            human_bytes(stats[STAT_IN_USE]).text, GROWTH_MIN_STEPS);
        return leak;
    }
    /* Shorter stretches too, for a leak that began lately or after a steep start-up. */
    for (size_t steps = count; steps >= GROWTH_MIN_STEPS; steps = steps * 3 / 4) {
        leak.bytes = steady_rise(process->in_use_floors + count, steps);
        leak.found = leak.bytes > 0;
        if (leak.found) {
            SAY(leak,
                "Possibly. Memory in use has risen steadily, by %s in %s. If the program is not "
                "filling up on purpose, 'tcmctl profile %u --seconds 30' shows which code "
                "allocates it.",
                human_bytes(leak.bytes).text, human_duration(steps * process->floor_step_ms).text,
                process->pid);
            return leak;
        }
    }
    SAY(leak, "No sign of one. %s is in use, with no steady rise in the last %s.",
        human_bytes(stats[STAT_IN_USE]).text, human_duration(count * process->floor_step_ms).text);
    return leak;
}

/* Cached objects pin spans just as live ones do, but a release frees those. */
static bool caches_pin_the_spans(const uint64_t stats[STAT_COUNT])
{
    return stats[STAT_THREAD_CACHE] + stats[STAT_TRANSFER_CACHE] > 4 * stats[STAT_IN_USE];
}

static struct finding find_fragmentation(const Tcm__Process *process,
                                         const uint64_t stats[STAT_COUNT])
{
    struct finding finding = {
        .name = "fragmentation",
        .summary = "Much of the heap is lost to fragmentation.",
        .bytes = stats[STAT_CENTRAL_CACHE],
        .found = is_notable(stats[STAT_CENTRAL_CACHE], stats) && !caches_pin_the_spans(stats),
    };
    char advice[160] = "";
    if (stats[STAT_RELEASABLE] >= MIB)
        snprintf(advice, sizeof advice, " 'tcmctl release %u' returns %s of it.", process->pid,
                 human_bytes(stats[STAT_RELEASABLE]).text);
    else if (finding.found)
        copy_string(advice, sizeof advice,
                    " A release would not help: only new objects of the same sizes can use it, "
                    "and --classes shows which.");
    SAY(finding, "%s. %s, %u%% of the heap, is free space between %s objects.%s",
        finding.found ? "Yes" : "No", human_bytes(finding.bytes).text,
        percent_of(finding.bytes, stat_heap_bytes(stats)),
        caches_pin_the_spans(stats) ? "cached" : "live", advice);
    return finding;
}

static struct finding find_cache(const Tcm__Process *process, const uint64_t stats[STAT_COUNT])
{
    struct finding finding = {
        .name = "cache",
        .summary = "Much of the heap is cache, which can be given back now.",
        .bytes = report_idle_bytes(stats),
        .found = is_notable(report_idle_bytes(stats), stats),
    };
    char advice[64] = "";
    if (finding.found)
        snprintf(advice, sizeof advice, " 'tcmctl release %u' returns it.", process->pid);
    SAY(finding, "%s. %s, %u%% of the heap, is free and kept for reuse.%s",
        finding.found ? "Yes" : "No", human_bytes(finding.bytes).text,
        percent_of(finding.bytes, stat_heap_bytes(stats)), advice);
    return finding;
}

static struct finding find_outside(const uint64_t stats[STAT_COUNT])
{
    uint64_t ours = stat_heap_bytes(stats) + stats[STAT_METADATA];
    struct finding finding = {
        .name = "outside_heap",
        .summary = "Most of this process's memory is outside the heap.",
        .bytes = stats[STAT_RSS] > ours ? stats[STAT_RSS] - ours : 0,
    };
    finding.found = finding.bytes >= NOTABLE_OUTSIDE_BYTES && finding.bytes > ours;
    SAY(finding,
        "%s. At least %s of RSS is not from malloc: code, stacks, files and the program's own "
        "mappings.",
        finding.found ? "Yes" : "No", human_bytes(finding.bytes).text);
    return finding;
}

json_t *diagnosis_describe(const Tcm__Process *process)
{
    uint64_t stats[STAT_COUNT];
    report_read_stats(process->report, stats);
    const struct finding findings[] = {find_leak(process, stats),
                                       find_fragmentation(process, stats),
                                       find_cache(process, stats), find_outside(stats)};

    struct finding verdict = {.name = "in_use",
                              .summary = "The allocator wastes little: the heap is in use."};
    for (size_t i = 0; i < ARRAY_LENGTH(findings); i++)
        if (findings[i].found && findings[i].bytes > verdict.bytes)
            verdict = findings[i];
    if (!verdict.found && stat_heap_bytes(stats) - stats[STAT_IN_USE] > stats[STAT_IN_USE])
        verdict.summary = "The heap is small: there is little to win back.";

    json_t *diagnosis = json_pack("{ss ss}", "verdict", verdict.name, "summary", verdict.summary);
    for (size_t i = 0; i < ARRAY_LENGTH(findings); i++)
        json_object_set_new(diagnosis, findings[i].name,
                            json_pack("{sb so ss}", "found", findings[i].found, "bytes",
                                      emit_uint(findings[i].bytes), "text", findings[i].text));
    return diagnosis;
}
