#include "libclient/compat/properties.h"

#include "libclient/api/usage.h"
#include "libclient/heap/census.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/reserve.h"
#include "libclient/os/file.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define CACHE_BUDGET "tcmalloc.max_total_thread_cache_bytes"
#define AGGRESSIVE_DECOMMIT "tcmalloc.aggressive_memory_decommit"
#define HEAP_LIMIT "tcmalloc.heap_limit_mb"
#define DEFAULT_DELAY_MS (tunable_specs[TUNABLE_RELEASE_DELAY_MS].default_value)
enum {
    MAX_DESCRIPTION_BYTES = 16384,
    MAX_LINE_BYTES = 160
};

/* As it was set, since the delay that it gives is rounded. */
static _Atomic double chosen_rate;

bool properties_get(const char *name, size_t *value)
{
    struct usage usage = usage_now();
    struct footprint_totals footprint = footprint_totals();
    const uint64_t *stats = usage.stats;
    size_t unmapped_bytes = usage.peak_bytes - usage.backed_bytes;
    const struct {
        const char *name;
        uint64_t value;
    } properties[] = {
        {"generic.current_allocated_bytes", stats[STAT_IN_USE]},
        {"generic.heap_size", usage.peak_bytes},
        {"generic.total_physical_bytes", usage.backed_bytes + stats[STAT_METADATA]},
        {"tcmalloc.thread_cache_free_bytes", stats[STAT_THREAD_CACHE]},
        {"tcmalloc.current_total_thread_cache_bytes", stats[STAT_THREAD_CACHE]},
        {"tcmalloc.transfer_cache_free_bytes", stats[STAT_TRANSFER_CACHE]},
        {"tcmalloc.central_cache_free_bytes", stats[STAT_CENTRAL_CACHE]},
        {"tcmalloc.pageheap_free_bytes", stats[STAT_PAGE_HEAP_FREE]},
        {"tcmalloc.pageheap_unmapped_bytes", unmapped_bytes},
        {"tcmalloc.slack_bytes", stats[STAT_PAGE_HEAP_FREE] + unmapped_bytes},
        {"tcmalloc.pageheap_committed_bytes", usage.backed_bytes},
        {"tcmalloc.pageheap_scavenge_count", footprint.release_count},
        {"tcmalloc.pageheap_commit_count", footprint.commit_count},
        {"tcmalloc.pageheap_decommit_count", footprint.release_count},
        {"tcmalloc.pageheap_reserve_count", reserve_mapping_count()},
        {"tcmalloc.pageheap_total_commit_bytes", footprint.bytes + footprint.released_bytes},
        {"tcmalloc.pageheap_total_decommit_bytes", footprint.released_bytes},
        {"tcmalloc.pageheap_total_reserve_bytes", usage.peak_bytes},
        {CACHE_BUDGET, settings_size(TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES)},
        {AGGRESSIVE_DECOMMIT, settings_value(TUNABLE_RELEASE_DELAY_MS) == 0},
        {HEAP_LIMIT, settings_size(TUNABLE_HARD_LIMIT_BYTES) >> 20},
    };
    for (size_t i = 0; name && value && i < sizeof properties / sizeof *properties; i++) {
        if (strcmp(name, properties[i].name) == 0) {
            *value = properties[i].value;
            return true;
        }
    }
    return false;
}

void properties_change(struct settings_change *change, enum tunable_id id, uint64_t value)
{
    const struct tunable_spec *spec = &tunable_specs[id];
    int64_t capped = (int64_t)min_size(value, (size_t)spec->most);
    settings_change_set(change, id, capped < spec->least ? spec->least : capped);
}

bool properties_set(const char *name, size_t value)
{
    struct settings_change change = {.source = SOURCE_PROGRAM};
    if (!name)
        return false;
    if (strcmp(name, CACHE_BUDGET) == 0)
        properties_change(&change, TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, value);
    else if (strcmp(name, HEAP_LIMIT) == 0)
        properties_change(&change, TUNABLE_HARD_LIMIT_BYTES, min_size(value, UINT32_MAX) << 20);
    else if (strcmp(name, AGGRESSIVE_DECOMMIT) != 0)
        return false;
    else if (value || settings_value(TUNABLE_RELEASE_DELAY_MS) == 0)
        settings_change_set(&change, TUNABLE_RELEASE_DELAY_MS, value ? 0 : DEFAULT_DELAY_MS);
    housekeeping_retune(&change);
    return true;
}

int64_t properties_delay_ms_for(double rate)
{
    if (!(rate > 0))
        return -1;
    double delay_ms = (double)DEFAULT_DELAY_MS / rate;
    int64_t most_ms = tunable_specs[TUNABLE_RELEASE_DELAY_MS].most;
    return delay_ms < 1 ? 1 : delay_ms > (double)most_ms ? most_ms : (int64_t)delay_ms;
}

double properties_release_rate(void)
{
    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    double rate = load_relaxed(chosen_rate);
    if (properties_delay_ms_for(rate) == delay_ms)
        return rate;
    return delay_ms < 0 ? 0 : (double)DEFAULT_DELAY_MS / (double)max_size((size_t)delay_ms, 1);
}

void properties_set_release_rate(double rate)
{
    store_relaxed(chosen_rate, rate);
    struct settings_change change = {.source = SOURCE_PROGRAM};
    settings_change_set(&change, TUNABLE_RELEASE_DELAY_MS, properties_delay_ms_for(rate));
    housekeeping_retune(&change);
}

/* Scripts match these lines by their labels, so those are gperftools'. */
static void add_bytes(struct text *text, char sign, size_t bytes, const char *label)
{
    char line[MAX_LINE_BYTES];
    size_t tenths = (bytes * 10 + MEBIBYTES(1) / 2) >> 20;
    snprintf(line, sizeof line, "MALLOC: %c %12zu (%5zu.%zu MiB) %s\n", sign, bytes, tenths / 10,
             tenths % 10, label);
    text_add(text, line);
}

static void add_count(struct text *text, size_t count, const char *label)
{
    char line[MAX_LINE_BYTES];
    snprintf(line, sizeof line, "MALLOC:   %12zu              %s\n", count, label);
    text_add(text, line);
}

static void add_classes(struct text *text)
{
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct class_census *row = &classes[class_id];
        size_t free_count =
            row->thread_cache_count + row->transfer_cache_count + row->central_cache_count;
        char line[MAX_LINE_BYTES];
        snprintf(line, sizeof line, "class %3zu [ %8zu bytes ] : %8zu objs free; %10zu in use\n",
                 class_id, size_class_bytes(class_id), free_count, (size_t)row->in_use_count);
        if (row->span_count > 0)
            text_add(text, line);
    }
}

void properties_describe(struct text *text, bool by_class)
{
    static const char rule[] = "------------------------------------------------\n";
    static const char sum_rule[] = "MALLOC:   ------------\n";
    struct usage usage = usage_now();
    const uint64_t *stats = usage.stats;
    text_add(text, rule);
    add_bytes(text, ' ', stats[STAT_IN_USE], "Bytes in use by application");
    add_bytes(text, '+', stats[STAT_PAGE_HEAP_FREE], "Bytes in page heap freelist");
    add_bytes(text, '+', stats[STAT_CENTRAL_CACHE], "Bytes in central cache freelist");
    add_bytes(text, '+', stats[STAT_TRANSFER_CACHE], "Bytes in transfer cache freelist");
    add_bytes(text, '+', stats[STAT_THREAD_CACHE], "Bytes in thread cache freelists");
    add_bytes(text, '+', stats[STAT_METADATA], "Bytes in malloc metadata");
    text_add(text, sum_rule);
    add_bytes(text, '=', usage.backed_bytes + stats[STAT_METADATA],
              "Actual memory used (physical + swap)");
    add_bytes(text, '+', usage.peak_bytes - usage.backed_bytes,
              "Bytes released to OS (aka unmapped)");
    text_add(text, sum_rule);
    add_bytes(text, '=', usage.peak_bytes + stats[STAT_METADATA], "Virtual address space used");
    text_add(text, "MALLOC:\n");
    add_count(text, stats[STAT_THREADS], "Thread heaps in use");
    add_count(text, PAGE_BYTES, "Tcmalloc page size");
    text_add(text, rule);
    if (by_class)
        add_classes(text);
}

void properties_print(bool by_class)
{
    char buffer[MAX_DESCRIPTION_BYTES];
    struct text text = text_over(buffer, sizeof buffer);
    properties_describe(&text, by_class);
    os_file_write(STDERR_FILENO, buffer, text.length);
}
