/* jemalloc's options: the program's malloc_conf, and then MALLOC_CONF, which a set-id program
 * ignores. They are read on first use, since another library's constructor may ask before ours.
 *
 * Threads: any. */
#pragma once

#include "libclient/heap/settings.h"

enum conf_key {
    CONF_BACKGROUND_THREAD,
    CONF_DIRTY_DECAY_MS,
    CONF_MUZZY_DECAY_MS,
    CONF_TCACHE,
    CONF_THP,
    CONF_STATS_PRINT,
    CONF_STATS_PRINT_OPTS,
    CONF_PROF,
    CONF_PROF_ACTIVE,
    CONF_PROF_PREFIX,
    CONF_PROF_FINAL,
    CONF_LG_PROF_SAMPLE,
    CONF_LG_PROF_INTERVAL,
    CONF_KEY_COUNT
};

enum {
    CONF_MAX_TEXT_BYTES = 960, /* so that a dump's name fits in a line of 1 KiB */
    CONF_MAX_LG = 63,
};

/* Touches none of the options' memory, which nearly every process can do without. */
bool conf_is_given(void);

/* A switch is 0 or 1. */
int64_t conf_number(enum conf_key key);
const char *conf_text(enum conf_key key);

void conf_apply_tunables(void);

/* These add the nearest value that the tunable takes. */
void conf_change_delay(struct settings_change *change, int64_t decay_ms);
void conf_change_sampling(struct settings_change *change, int64_t lg_interval);
