#include "libclient/jemalloc/prof.h"

#include "libclient/compat/profile_text.h"
#include "libclient/heap/call.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/jemalloc/conf.h"
#include "libclient/os/process.h"
#include "libclient/profile/sample_store.h"
#include "libclient/profile/sampled_heap.h"

#include <errno.h>
#include <string.h>

enum {
    MAX_PATH_BYTES = 1024
};

/* The letter in a dump's name. */
enum occasion {
    OCCASION_ASKED = 'm',
    OCCASION_INTERVAL = 'i',
    OCCASION_FINAL = 'f',
};

LARGE_TABLE static struct {
    _Atomic int64_t chosen_lg_sample; /* plus one; 0 while that of the options counts */
    _Atomic uint64_t first_sequence;
    _Atomic uint64_t interval_count; /* of allocation, when the last automatic dump was made */
    _Atomic int64_t dump_count;
    _Atomic int64_t asked_count;
    _Atomic int64_t automatic_count;
    /* The prefix changes under the housekeeping lock, which a fork holds too. */
    bool has_prefix;
    char prefix[CONF_MAX_TEXT_BYTES];
} profiler;

/* False if the prefix is empty. The first dump has the number 1: a jemalloc that is loaded beside
 * libtcm writes its own, empty, final dump as number 0. */
static bool name_dump(char path[MAX_PATH_BYTES], enum occasion occasion)
{
    struct text text = text_over(path, MAX_PATH_BYTES);
    const char *from_options = conf_text(CONF_PROF_PREFIX);
    lock_acquire(&housekeeping_lock);
    text_add(&text, profiler.has_prefix ? profiler.prefix : from_options);
    lock_release(&housekeeping_lock);
    if (text.length == 0)
        return false;
    text_add(&text, ".");
    text_add_int(&text, os_process_id());
    text_add(&text, ".");
    text_add_int(&text, ++profiler.dump_count);
    text_add(&text, (char[]){'.', (char)occasion, '\0'});
    if (occasion != OCCASION_FINAL)
        text_add_int(&text, occasion == OCCASION_ASKED ? profiler.asked_count++
                                                       : profiler.automatic_count++);
    text_add(&text, ".heap");
    return true;
}

static int write_dump(const char *path)
{
    return profile_text_write_file(PROFILE_TEXT_JEMALLOC, profiler.first_sequence, path) ? 0
                                                                                         : -EFAULT;
}

static int dump_by_prefix(enum occasion occasion)
{
    char path[MAX_PATH_BYTES];
    return name_dump(path, occasion) ? write_dump(path) : -EFAULT;
}

/* Only one of several threads finds it due. */
static void dump_if_due(void)
{
    uint64_t count =
        (uint64_t)sample_store_totals().allocated_bytes >> conf_number(CONF_LG_PROF_INTERVAL);
    uint64_t dumped_count = profiler.interval_count;
    if (count != dumped_count &&
        atomic_compare_exchange_strong(&profiler.interval_count, &dumped_count, count) &&
        count > dumped_count)
        dump_by_prefix(OCCASION_INTERVAL);
}

void prof_start(void)
{
    if (prof_dump_interval_bytes() > 0)
        sampled_heap_observe(dump_if_due);
}

void prof_dump_at_exit(void)
{
    if (conf_number(CONF_PROF) && conf_number(CONF_PROF_FINAL) && !call_is_unsafe())
        dump_by_prefix(OCCASION_FINAL);
}

bool prof_is_active(void)
{
    return settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) > 0;
}

void prof_set_active(bool is_active)
{
    struct settings_change change = {.source = SOURCE_PROGRAM};
    if (is_active)
        conf_change_sampling(&change, prof_lg_sample());
    else
        settings_change_set(&change, TUNABLE_SAMPLE_INTERVAL_BYTES, 0);
    housekeeping_retune(&change);
}

int64_t prof_lg_sample(void)
{
    int64_t chosen = profiler.chosen_lg_sample;
    return chosen ? chosen - 1 : conf_number(CONF_LG_PROF_SAMPLE);
}

void prof_reset(int64_t lg_sample)
{
    bool changes = lg_sample != prof_lg_sample();
    profiler.chosen_lg_sample = lg_sample + 1;
    if (changes && prof_is_active())
        prof_set_active(true);
    profiler.first_sequence = sample_store_totals().next_sequence;
}

uint64_t prof_dump_interval_bytes(void)
{
    int64_t lg_interval = conf_number(CONF_LG_PROF_INTERVAL);
    return conf_number(CONF_PROF) && lg_interval >= 0 ? (uint64_t)1 << lg_interval : 0;
}

int prof_set_prefix(const char *prefix)
{
    size_t length = prefix ? strlen(prefix) : SIZE_MAX;
    if (length >= sizeof profiler.prefix)
        return -EFAULT;
    lock_acquire(&housekeeping_lock);
    memcpy(profiler.prefix, prefix, length + 1);
    profiler.has_prefix = true;
    lock_release(&housekeeping_lock);
    return 0;
}

int prof_dump(const char *path)
{
    return path ? write_dump(path) : dump_by_prefix(OCCASION_ASKED);
}
