#include "tools/tcmctl/shared/diagnosis.h"

#include "common/growth.h"
#include "common/human.h"
#include "tools/tcmctl/shared/emit.h"

#include <string.h>

enum {
    /* Less than this is not worth anybody's time, whatever share of a small process it is. */
    NOTABLE_BYTES = 4 * MIB,
    NOTABLE_HEAP_PERCENT = 20,
    /* Code, stacks and libraries alone come to tens of megabytes. */
    NOTABLE_OUTSIDE_BYTES = 64 * MIB,
};

struct finding {
    const char *name;
    const char *summary;
    bool found;
    uint64_t bytes;
    char text[448];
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

/* An older tcmd keeps no history but the floors of in_use. */
static uint64_t history_ms_of(const Tcm__Process *process)
{
    return process->has_history_ms ? process->history_ms
                                   : process->n_in_use_floors * process->floor_step_ms;
}

static struct growth growth_in_use(const Tcm__Process *process)
{
    return process->has_history_ms
               ? (struct growth){process->in_use_grown_bytes, process->in_use_growth_ms}
               : growth_find(process->in_use_floors, process->n_in_use_floors,
                             process->floor_step_ms, 0);
}

static bool grows_outside(const Tcm__Process *process)
{
    return process->outside_grown_bytes >= NOTABLE_BYTES;
}

static struct finding find_leak(const Tcm__Process *process, const uint64_t stats[STAT_COUNT])
{
    struct growth growth = growth_in_use(process);
    struct finding leak = {"leak", "Memory in use keeps growing: maybe a leak.",
                           .found = growth.bytes > 0, .bytes = growth.bytes};
    if (leak.found)
        SAY(leak,
            "Possibly. Memory in use has risen steadily, by %s in %s. If the program is not "
            "filling up on purpose, 'tcmctl profile %u --seconds 30' shows which code "
            "allocates it.",
            human_bytes(leak.bytes).text, human_duration(growth.duration_ms).text, process->pid);
    else if (grows_outside(process))
        SAY(leak, "Possibly, but outside the heap: RSS keeps rising, while malloc has %s in use.",
            human_bytes(stats[STAT_IN_USE]).text);
    else if (process->n_in_use_floors < GROWTH_MIN_STEPS)
        SAY(leak,
            "Cannot tell yet. %s is in use, and tcmd has to watch it for %d s to see a trend.",
            human_bytes(stats[STAT_IN_USE]).text, GROWTH_MIN_STEPS);
    else
        SAY(leak, "No sign of one. %s is in use, with no steady rise in the last %s.",
            human_bytes(stats[STAT_IN_USE]).text, human_duration(history_ms_of(process)).text);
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

/* Runtimes that keep their objects in mappings of their own, by how their processes' names begin.
 */
static const char *advice_for(const char *name)
{
    static const char *const hints[][2] = {
        {"python", "Python keeps small objects in arenas of its own; with PYTHONMALLOC=malloc, "
                   "'tcmctl profile' and 'tcmctl heap' see them."},
        {"php",
         "PHP has an allocator of its own; with USE_ZEND_ALLOC=0, 'tcmctl profile' sees it."},
        {"java", "The Java heap is one of them; 'tcmctl heap types' and 'jcmd' look inside."},
        {"node", "The JavaScript heap is one of them; take a heap snapshot in Node.js."},
    };
    for (size_t i = 0; name && i < ARRAY_LENGTH(hints); i++)
        if (strncmp(name, hints[i][0], strlen(hints[i][0])) == 0)
            return hints[i][1];
    return "Compare two runs of 'pmap -x PID' to see which mapping grows. A runtime's own "
           "allocator "
           "can often be told to use malloc, as with PYTHONMALLOC=malloc.";
}

static struct finding find_outside(const Tcm__Process *process, const uint64_t stats[STAT_COUNT])
{
    struct finding finding = {
        .name = "outside_heap",
        .summary = "Most of this process's memory is outside the heap.",
        .bytes = report_outside_bytes(stats),
    };
    if (grows_outside(process)) {
        finding.found = true;
        finding.summary = "Memory outside the heap keeps growing.";
        SAY(finding,
            "Yes, and growing. At least %s of RSS is not from malloc, but from files, stacks and "
            "the program's own mappings, and that has risen steadily, by %s in %s. %s",
            human_bytes(finding.bytes).text, human_bytes(process->outside_grown_bytes).text,
            human_duration(process->outside_growth_ms).text, advice_for(process->name));
        return finding;
    }
    finding.found = finding.bytes >= NOTABLE_OUTSIDE_BYTES && finding.bytes > stats[STAT_RSS] / 2;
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
                                       find_cache(process, stats), find_outside(process, stats)};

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

json_t *diagnosis_answers(const json_t *diagnosis)
{
    static const char *const questions[][2] = {{"leak", "Leak?"},
                                               {"fragmentation", "Fragmentation?"},
                                               {"cache", "Cache?"},
                                               {"outside_heap", "Outside the heap?"}};
    json_t *answers = json_array();
    for (size_t i = 0; i < ARRAY_LENGTH(questions); i++) {
        const json_t *finding = emit_at(diagnosis, questions[i][0]);
        if (i + 1 < ARRAY_LENGTH(questions) || json_is_true(emit_at(finding, "found")))
            json_array_append_new(
                answers, json_sprintf("%s %s", questions[i][1], emit_string_at(finding, "text")));
    }
    return answers;
}
