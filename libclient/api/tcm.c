/* The functions of tcm.h, but for tcm_version (guest/identity.c). */
#include "libclient/guest/identity.h"
#include "libclient/heap/census.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/process.h"

#include <errno.h>
#include <string.h>

const char *tcm_stat_name(size_t index)
{
    return index < STAT_COUNT ? stat_specs[index].name : NULL;
}

const char *tcm_tunable_name(size_t index)
{
    return index < TUNABLE_COUNT ? tunable_specs[index].name : NULL;
}

size_t tcm_stats(uint64_t values[], size_t count)
{
    if (count > 0) {
        uint64_t stats[STAT_COUNT];
        if (count > STAT_RELEASABLE)
            housekeeping_count_releasable();
        census_stats(stats);
        stats[STAT_RSS] = count > STAT_RSS ? os_rss_bytes() : 0;
        memcpy(values, stats, min_size(count, STAT_COUNT) * sizeof *values);
    }
    return STAT_COUNT;
}

int tcm_stat(const char *name, uint64_t *value)
{
    int id = name ? stat_find(name) : -ENOENT;
    if (id < 0)
        return id;
    uint64_t stats[STAT_COUNT];
    if (id == STAT_RELEASABLE)
        housekeeping_count_releasable();
    census_stats(stats);
    *value = id == STAT_RSS ? os_rss_bytes() : stats[id];
    return 0;
}

static int find_tunable(const char *name)
{
    return name ? tunable_find(name) : -ENOENT;
}

int tcm_get(const char *name, int64_t *value, const char **source)
{
    int id = find_tunable(name);
    if (id < 0)
        return id;
    if (value)
        *value = settings_value((enum tunable_id)id);
    if (source)
        *source = tunable_source_name(settings_source((enum tunable_id)id));
    return 0;
}

int tcm_set(const char *name, const char *value)
{
    int id = find_tunable(name);
    if (id < 0)
        return id;
    char unread[1];
    struct text why = text_over(unread, sizeof unread);
    int64_t parsed;
    int error = tunable_parse((enum tunable_id)id, value ? value : "", &parsed, &why);
    if (error < 0)
        return error;
    struct settings_change change = {.source = SOURCE_PROGRAM};
    settings_change_set(&change, (enum tunable_id)id, parsed);
    housekeeping_retune(&change);
    return 0;
}

int tcm_unset(const char *name)
{
    int id = find_tunable(name);
    if (id < 0)
        return id;
    housekeeping_retune(
        &(struct settings_change){.source = SOURCE_PROGRAM, .unset_mask = 1U << id});
    return 0;
}

size_t tcm_release(void)
{
    return housekeeping_release_all();
}
