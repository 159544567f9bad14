#include "libclient/jemalloc/conf.h"

#include "libclient/compat/properties.h"
#include "libclient/compat/variables.h"
#include "libclient/jemalloc/jemalloc.h"
#include "libclient/os/complain.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define VARIABLE "MALLOC_CONF"
enum {
    MAX_KEY_BYTES = 20,
    MAX_SHOWN_BYTES = 64,
    MESSAGE_BYTES = 256,
};

enum kind {
    KIND_SWITCH,
    KIND_MS,
    KIND_LG,
    KIND_LG_OR_OFF,
    KIND_THP,
    KIND_TEXT,
};

static const struct {
    char name[MAX_KEY_BYTES];
    uint8_t kind;
    int8_t default_number;
    char default_text[sizeof "default"];
} keys[CONF_KEY_COUNT] = {
    [CONF_BACKGROUND_THREAD] = {"background_thread", KIND_SWITCH, false, ""},
    [CONF_DIRTY_DECAY_MS] = {"dirty_decay_ms", KIND_MS, 0, ""}, /* the tunable has the default */
    [CONF_MUZZY_DECAY_MS] = {"muzzy_decay_ms", KIND_MS, 0, ""},
    [CONF_TCACHE] = {"tcache", KIND_SWITCH, true, ""},
    [CONF_THP] = {"thp", KIND_THP, 0, "default"},
    [CONF_STATS_PRINT] = {"stats_print", KIND_SWITCH, false, ""},
    [CONF_STATS_PRINT_OPTS] = {"stats_print_opts", KIND_TEXT, 0, ""},
    [CONF_PROF] = {"prof", KIND_SWITCH, false, ""},
    [CONF_PROF_ACTIVE] = {"prof_active", KIND_SWITCH, true, ""},
    [CONF_PROF_PREFIX] = {"prof_prefix", KIND_TEXT, 0, "jeprof"},
    [CONF_PROF_FINAL] = {"prof_final", KIND_SWITCH, false, ""},
    [CONF_LG_PROF_SAMPLE] = {"lg_prof_sample", KIND_LG, 19, ""},
    [CONF_LG_PROF_INTERVAL] = {"lg_prof_interval", KIND_LG_OR_OFF, -1, ""},
};

/* Options whose loss somebody would notice, unless they are set to false. */
static const char missed_keys[] = "junk zero xmalloc utrace prof_accum prof_gdump prof_leak "
                                  "prof_leak_error prof_log stats_interval";
/* The rest describe jemalloc's own design. */
static const char idle_keys[] =
    "abort abort_conf bin_shards cache_oblivious confirm_conf dss experimental_infallible_new hpa "
    "hpa_dirty_mult hpa_hugification_threshold hpa_hugification_threshold_ratio "
    "hpa_hugify_delay_ms hpa_min_purge_interval_ms hpa_sec_batch_fill_extra "
    "hpa_sec_bytes_after_flush hpa_sec_max_alloc hpa_sec_max_bytes hpa_sec_nshards "
    "hpa_slab_max_alloc lg_extent_max_active_fit lg_san_uaf_align lg_tcache_flush_large_div "
    "lg_tcache_flush_small_div lg_tcache_max lg_tcache_nslots_mul max_background_threads "
    "metadata_thp mutex_max_spin narenas narenas_ratio oversize_threshold percpu_arena "
    "prof_recent_alloc_max prof_stats prof_sys_thread_name prof_thread_active_init "
    "prof_time_resolution prof_unbias retain san_guard_large san_guard_small slab_sizes "
    "stats_interval_opts tcache_gc_delay_bytes tcache_gc_incr_bytes tcache_max "
    "tcache_nslots_large tcache_nslots_small_max tcache_nslots_small_min trust_madvise "
    "zero_realloc";

LARGE_TABLE static struct {
    pthread_once_t is_read;
    uint32_t given_mask; /* bit n: key n */
    int64_t numbers[CONF_KEY_COUNT];
    char texts[CONF_KEY_COUNT][CONF_MAX_TEXT_BYTES];
} options;

const char *malloc_conf;

struct slice {
    const char *start;
    size_t length;
};

/* Without the blanks around it, and the quotes that a unit file or a container's list leaves. */
static struct slice trimmed(const char *start, const char *end)
{
    static const char padding[] = " \t\r\n\"'";
    while (start < end && strchr(padding, *start))
        start++;
    while (start < end && strchr(padding, end[-1]))
        end--;
    return (struct slice){start, (size_t)(end - start)};
}

static bool is_among(struct slice slice, const char *words)
{
    for (size_t length; (length = strcspn(words, " ")) > 0; words += length + !!words[length]) {
        if (slice.length == length && memcmp(slice.start, words, length) == 0)
            return true;
    }
    return false;
}

static void copy_out(char *to, size_t capacity, struct slice slice)
{
    size_t length = min_size(slice.length, capacity - 1);
    memcpy(to, slice.start, length);
    to[length] = '\0';
}

static bool parse_number(struct slice value, int64_t least, int64_t most, int64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoll(value.start, &end, 0);
    return value.length > 0 && end == value.start + value.length && errno == 0 &&
           least <= *number && *number <= most;
}

/* This and the next return NULL, or why the option is ignored. */
static const char *parse_value(enum kind kind, struct slice value, int64_t *number)
{
    switch (kind) {
    case KIND_SWITCH:
        *number = is_among(value, "true");
        return is_among(value, "true false") ? NULL : "it takes true or false";
    case KIND_MS:
        return parse_number(value, -1, INT64_MAX, number)
                   ? NULL
                   : "it takes a number of milliseconds, or -1";
    case KIND_LG:
        return parse_number(value, 0, CONF_MAX_LG, number) ? NULL : "it takes 0 to 63";
    case KIND_LG_OR_OFF:
        return parse_number(value, -1, CONF_MAX_LG, number) ? NULL : "it takes -1 to 63";
    case KIND_THP:
        return is_among(value, "always never default") ? NULL : "it takes always, never or default";
    case KIND_TEXT:
        break;
    }
    return value.length < CONF_MAX_TEXT_BYTES ? NULL : "it is longer than 959 bytes";
}

static const char *take_option(struct slice option)
{
    const char *colon = memchr(option.start, ':', option.length);
    if (!colon)
        return "an option is written KEY:VALUE";
    struct slice name = trimmed(option.start, colon);
    struct slice value = trimmed(colon + 1, option.start + option.length);
    for (enum conf_key key = 0; key < CONF_KEY_COUNT; key++) {
        if (!is_among(name, keys[key].name))
            continue;
        int64_t number = 0;
        const char *why = parse_value(keys[key].kind, value, &number);
        if (!why) {
            options.given_mask |= 1U << key;
            options.numbers[key] = number;
            if (keys[key].kind == KIND_THP || keys[key].kind == KIND_TEXT)
                copy_out(options.texts[key], CONF_MAX_TEXT_BYTES, value);
        }
        return why;
    }
    if (is_among(name, missed_keys))
        return is_among(value, "false -1") ? NULL : "libtcm does not do that";
    if (!is_among(name, idle_keys))
        return "there is no such option";
    /* Nothing reads this value, so an option that has run into it would vanish. */
    return strcspn(value.start, "; \t\n") < value.length ? "options are separated by commas" : NULL;
}

static void report(struct slice option, const char *why)
{
    char shown[MAX_SHOWN_BYTES];
    copy_out(shown, sizeof shown, option);
    char message[MESSAGE_BYTES];
    struct text text = text_over(message, sizeof message);
    text_add(&text, "ignoring ");
    text_add_quoted(&text, shown);
    text_add(&text, " in " VARIABLE ": ");
    text_add(&text, why);
    os_complain(message);
}

static void take_all(const char *list, bool reports)
{
    while (list && *list) {
        const char *end = strchrnul(list, ',');
        struct slice option = trimmed(list, end);
        const char *why = option.length > 0 ? take_option(option) : NULL;
        if (why && reports)
            report(option, why);
        list = *end ? end + 1 : end;
    }
}

static void read_options(void)
{
    int saved_errno = errno;
    /* Whoever runs the program could not mend its own list. */
    take_all(malloc_conf, false);
    take_all(variable_text(VARIABLE), true);
    errno = saved_errno;
}

static bool is_given(enum conf_key key)
{
    pthread_once(&options.is_read, read_options);
    return options.given_mask & 1U << key;
}

bool conf_is_given(void)
{
    return malloc_conf || variable_text(VARIABLE);
}

int64_t conf_number(enum conf_key key)
{
    if (is_given(key))
        return options.numbers[key];
    return key == CONF_DIRTY_DECAY_MS ? tunable_specs[TUNABLE_RELEASE_DELAY_MS].default_value
                                      : keys[key].default_number;
}

const char *conf_text(enum conf_key key)
{
    return is_given(key) ? options.texts[key] : keys[key].default_text;
}

void conf_change_delay(struct settings_change *change, int64_t decay_ms)
{
    if (decay_ms < 0)
        settings_change_set(change, TUNABLE_RELEASE_DELAY_MS, -1);
    else
        properties_change(change, TUNABLE_RELEASE_DELAY_MS, (uint64_t)decay_ms);
}

void conf_change_sampling(struct settings_change *change, int64_t lg_interval)
{
    properties_change(change, TUNABLE_SAMPLE_INTERVAL_BYTES, (uint64_t)1 << lg_interval);
}

void conf_apply_tunables(void)
{
    struct settings_change change = {.source = SOURCE_ENV};
    if (is_given(CONF_DIRTY_DECAY_MS))
        conf_change_delay(&change, conf_number(CONF_DIRTY_DECAY_MS));
    if (!conf_number(CONF_TCACHE))
        properties_change(&change, TUNABLE_MAX_THREAD_CACHE_BYTES, 0);
    if (strcmp(conf_text(CONF_THP), "never") == 0)
        settings_change_set(&change, TUNABLE_HUGE_PAGES, 0);
    if (conf_number(CONF_PROF) && conf_number(CONF_PROF_ACTIVE))
        conf_change_sampling(&change, conf_number(CONF_LG_PROF_SAMPLE));
    variables_retune(&change);
}
