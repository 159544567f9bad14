#include "libclient/jemalloc/ctl_values.h"

#include "libclient/agent/agent.h"
#include "libclient/api/usage.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/jemalloc/arenas.h"
#include "libclient/jemalloc/conf.h"
#include "libclient/jemalloc/epoch.h"
#include "libclient/jemalloc/prof.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"

#include <errno.h>

/* These switches are only remembered. The agent and the caches come and go by their own rules. */
static THREAD_LOCAL struct {
    uint16_t arena;
    bool has_chosen_cache;
    bool wants_cache;
} own;
/* The process that switched it on, since it is off in a forked child. Negative once it is off. */
static _Atomic int background_owner_id;

static bool wants_background_thread(void)
{
    int owner_id = background_owner_id;
    return owner_id ? owner_id == os_process_id() : conf_number(CONF_BACKGROUND_THREAD);
}

static const char *text_of(enum ctl_id id)
{
    switch (id) {
    case CTL_VERSION:
        return CTL_VALUES_VERSION;
    case CTL_OPT_DSS:
    case CTL_OPT_PERCPU_ARENA:
        return "disabled";
    case CTL_OPT_JUNK:
        return "false";
    case CTL_OPT_STATS_PRINT_OPTS:
        return conf_text(CONF_STATS_PRINT_OPTS);
    case CTL_OPT_THP:
        return conf_text(CONF_THP);
    case CTL_OPT_PROF_PREFIX:
        return conf_text(CONF_PROF_PREFIX);
    default:
        return "";
    }
}

static size_t statistic_of(struct ctl_query query)
{
    const struct epoch *epoch = epoch_current();
    size_t allocated_bytes = epoch->allocated_bytes;
    switch (query.id) {
    case CTL_STATS_ALLOCATED:
        return allocated_bytes;
    case CTL_STATS_ACTIVE:
        return epoch->active_bytes;
    case CTL_STATS_METADATA:
        return epoch->metadata_bytes;
    case CTL_STATS_RESIDENT:
    case CTL_EACH_RESIDENT:
        return epoch->active_bytes + epoch->metadata_bytes + epoch->dirty_bytes;
    case CTL_STATS_MAPPED:
    case CTL_EACH_MAPPED:
        return epoch->active_bytes + epoch->metadata_bytes;
    case CTL_STATS_RETAINED:
    case CTL_EACH_RETAINED:
        return epoch->retained_bytes;
    case CTL_EACH_NTHREADS:
        return epoch->thread_count;
    case CTL_EACH_PACTIVE:
        return epoch->active_bytes / os_page_bytes();
    case CTL_EACH_PDIRTY:
        return epoch->dirty_bytes / os_page_bytes();
    case CTL_EACH_TCACHE_BYTES:
        return epoch->cached_bytes;
    case CTL_EACH_DIRTY_PURGED:
        return epoch->purged_bytes / os_page_bytes();
    case CTL_EACH_SMALL_ALLOCATED:
        return epoch->small_bytes;
    case CTL_EACH_LARGE_ALLOCATED:
        return allocated_bytes - min_size(allocated_bytes, epoch->small_bytes);
    case CTL_EACH_CURREGS:
        return epoch->classes[query.bin + 1].object_count;
    case CTL_EACH_CURSLABS:
        return epoch->classes[query.bin + 1].span_count;
    case CTL_BIN_SIZE:
        return size_classes[query.bin + 1].object_bytes;
    case CTL_BIN_NREGS:
        return size_classes[query.bin + 1].span_objects;
    case CTL_BIN_SLAB_SIZE:
        return size_classes[query.bin + 1].span_pages * PAGE_BYTES;
    default:
        return ctl_specs[query.id].fixed_value;
    }
}

static int64_t number_of(struct ctl_query query)
{
    switch (query.id) {
    case CTL_EPOCH:
        return (int64_t)epoch_current()->number;
    case CTL_BACKGROUND_THREAD:
        return wants_background_thread();
    case CTL_MAX_BACKGROUND_THREADS:
        return 1;
    case CTL_STATS_NUM_THREADS:
        return agent_thread_id != 0;
    case CTL_OPT_BACKGROUND_THREAD:
        return conf_number(CONF_BACKGROUND_THREAD);
    case CTL_OPT_DIRTY_DECAY_MS:
        return conf_number(CONF_DIRTY_DECAY_MS);
    case CTL_OPT_MUZZY_DECAY_MS:
        return conf_number(CONF_MUZZY_DECAY_MS);
    case CTL_OPT_STATS_PRINT:
        return conf_number(CONF_STATS_PRINT);
    case CTL_OPT_TCACHE:
        return conf_number(CONF_TCACHE);
    case CTL_OPT_PROF:
        return conf_number(CONF_PROF);
    case CTL_OPT_PROF_ACTIVE:
        return conf_number(CONF_PROF_ACTIVE);
    case CTL_OPT_LG_PROF_SAMPLE:
        return conf_number(CONF_LG_PROF_SAMPLE);
    case CTL_OPT_LG_PROF_INTERVAL:
        return conf_number(CONF_LG_PROF_INTERVAL);
    case CTL_OPT_PROF_FINAL:
        return conf_number(CONF_PROF_FINAL);
    case CTL_THREAD_ARENA:
        return own.arena;
    case CTL_THREAD_TCACHE_ENABLED:
        return own.has_chosen_cache ? own.wants_cache : conf_number(CONF_TCACHE);
    case CTL_ARENA_INITIALIZED:
        return arenas_exists(query.arena);
    case CTL_ARENA_DIRTY_DECAY_MS:
    case CTL_ARENAS_DIRTY_DECAY_MS:
    case CTL_EACH_DIRTY_DECAY_MS:
        return arenas_decay_ms(query.arena, DECAY_DIRTY);
    case CTL_ARENA_MUZZY_DECAY_MS:
    case CTL_ARENAS_MUZZY_DECAY_MS:
    case CTL_EACH_MUZZY_DECAY_MS:
        return arenas_decay_ms(query.arena, DECAY_MUZZY);
    case CTL_ARENAS_NARENAS:
        return (int64_t)arenas_count();
    case CTL_ARENAS_PAGE:
        return (int64_t)os_page_bytes();
    case CTL_PROF_ACTIVE:
        return prof_is_active();
    case CTL_PROF_LG_SAMPLE:
        return prof_lg_sample();
    case CTL_PROF_INTERVAL:
        return (int64_t)prof_dump_interval_bytes();
    default:
        /* Everything is counted in the heap's arena, so that the arenas add up. */
        return arenas_means_heap(query.arena) ? (int64_t)statistic_of(query) : 0;
    }
}

int ctl_values_read(struct ctl_query query, uint64_t *value)
{
    const struct ctl_spec *spec = &ctl_specs[query.id];
    if (spec->access == CTL_CREATE) {
        int number = query.id == CTL_ARENAS_CREATE ? arenas_create() : arenas_create_cache();
        *value = (uint64_t)number;
        return number < 0 ? number : 0;
    }
    *value = spec->type == CTL_STRING ? (uintptr_t)text_of(query.id) : (uint64_t)number_of(query);
    return 0;
}

/* jemalloc's purge leaves no free page behind, however often it is called. */
static void purge(void)
{
    usage_trim();
    housekeeping_release_pages(SIZE_MAX, 0);
}

static int store(struct ctl_query query, uint64_t value)
{
    switch (query.id) {
    case CTL_EPOCH:
        epoch_advance();
        return 0;
    case CTL_BACKGROUND_THREAD:
        background_owner_id = value ? os_process_id() : -1;
        return 0;
    case CTL_MAX_BACKGROUND_THREADS:
        return 0;
    case CTL_THREAD_ARENA:
        if (value >= arenas_count())
            return -EFAULT;
        own.arena = (uint16_t)value;
        return 0;
    case CTL_THREAD_TCACHE_ENABLED:
        own.has_chosen_cache = true;
        own.wants_cache = value;
        if (!value)
            cache_registry_empty_own();
        return 0;
    case CTL_TCACHE_FLUSH:
    case CTL_TCACHE_DESTROY:
        return arenas_flush_cache(value, query.id == CTL_TCACHE_DESTROY);
    case CTL_ARENA_DIRTY_DECAY_MS:
    case CTL_ARENA_MUZZY_DECAY_MS:
    case CTL_ARENAS_DIRTY_DECAY_MS:
    case CTL_ARENAS_MUZZY_DECAY_MS: {
        bool is_dirty =
            query.id == CTL_ARENA_DIRTY_DECAY_MS || query.id == CTL_ARENAS_DIRTY_DECAY_MS;
        return arenas_set_decay_ms(query.arena, is_dirty ? DECAY_DIRTY : DECAY_MUZZY,
                                   (int64_t)value);
    }
    case CTL_PROF_ACTIVE:
        prof_set_active(value);
        return 0;
    case CTL_PROF_PREFIX:
        return prof_set_prefix((const char *)value);
    default:
        return -EPERM;
    }
}

int ctl_values_write(struct ctl_query query, const uint64_t *value)
{
    switch (query.id) {
    case CTL_THREAD_TCACHE_FLUSH:
    case CTL_THREAD_IDLE:
        cache_registry_empty_own();
        return 0;
    case CTL_ARENA_DECAY:
        housekeeping_poll(os_now_ms());
        return 0;
    case CTL_ARENA_PURGE:
        purge();
        return 0;
    case CTL_ARENA_DESTROY:
        return arenas_destroy(query.arena);
    case CTL_PROF_DUMP:
        return prof_dump(value ? (const char *)*value : NULL);
    case CTL_PROF_RESET:
        prof_reset(value ? (int64_t)min_size(*value, CONF_MAX_LG) : prof_lg_sample());
        return 0;
    default:
        return value ? store(query, *value) : -EINVAL;
    }
}
