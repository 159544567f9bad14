#include "libclient/jemalloc/arenas.h"

#include "libclient/heap/housekeeping.h"
#include "libclient/jemalloc/conf.h"

#include <errno.h>

enum {
    /* What the twelve bits of each in mallocx's flags can name. */
    MAX_ARENA_COUNT = 4095,
    MAX_CACHE_COUNT = 4094,
};

LARGE_TABLE static struct {
    atomic_bool is_arena[MAX_ARENA_COUNT]; /* never arena 0 */
    atomic_bool is_cache[MAX_CACHE_COUNT];
    _Atomic size_t highest_arena;
    atomic_bool has_muzzy_time; /* the heap: until then, that of the options counts */
    _Atomic int64_t decay_ms[MAX_ARENA_COUNT][DECAY_KIND_COUNT];
} created;

static int take_number(atomic_bool is_taken[], int first, int count)
{
    for (int number = first; number < count; number++)
        if (!is_taken[number] && !atomic_exchange(&is_taken[number], true))
            return number;
    return -EAGAIN;
}

static bool is_created(size_t index)
{
    return index < MAX_ARENA_COUNT && created.is_arena[index];
}

size_t arenas_count(void)
{
    return created.highest_arena + 1;
}

bool arenas_is_index(size_t index)
{
    return index <= arenas_count() || index == ARENAS_ALL || index == ARENAS_DESTROYED;
}

bool arenas_means_heap(size_t index)
{
    return index == 0 || index == ARENAS_ALL || index == arenas_count();
}

bool arenas_exists(size_t index)
{
    return arenas_means_heap(index) || is_created(index);
}

int arenas_create(void)
{
    int number = take_number(created.is_arena, 1, MAX_ARENA_COUNT);
    if (number < 0)
        return number;
    for (enum decay_kind kind = 0; kind < DECAY_KIND_COUNT; kind++)
        created.decay_ms[number][kind] = arenas_decay_ms(0, kind);
    size_t highest = created.highest_arena;
    while (highest < (size_t)number &&
           !atomic_compare_exchange_weak(&created.highest_arena, &highest, (size_t)number))
        continue;
    return number;
}

int arenas_destroy(size_t index)
{
    return is_created(index) && atomic_exchange(&created.is_arena[index], false) ? 0 : -EFAULT;
}

int64_t arenas_decay_ms(size_t index, enum decay_kind kind)
{
    if (is_created(index))
        return created.decay_ms[index][kind];
    if (kind == DECAY_DIRTY)
        return settings_value(TUNABLE_RELEASE_DELAY_MS);
    return created.has_muzzy_time ? created.decay_ms[0][kind] : conf_number(CONF_MUZZY_DECAY_MS);
}

int arenas_set_decay_ms(size_t index, enum decay_kind kind, int64_t decay_ms)
{
    if (decay_ms < -1 || !arenas_exists(index))
        return -EFAULT;
    if (is_created(index)) {
        created.decay_ms[index][kind] = decay_ms;
    } else if (kind == DECAY_MUZZY) {
        created.decay_ms[0][kind] = decay_ms;
        created.has_muzzy_time = true;
    } else {
        struct settings_change change = {.source = SOURCE_PROGRAM};
        conf_change_delay(&change, decay_ms);
        housekeeping_retune(&change);
        if (decay_ms >= 0)
            housekeeping_release_pages(SIZE_MAX, 0);
    }
    return 0;
}

int arenas_create_cache(void)
{
    int number = take_number(created.is_cache, 0, MAX_CACHE_COUNT);
    return number < 0 ? -EFAULT : number;
}

int arenas_flush_cache(size_t index, bool destroys)
{
    if (index >= MAX_CACHE_COUNT || !created.is_cache[index])
        return -EFAULT;
    cache_registry_empty_own();
    if (destroys)
        created.is_cache[index] = false;
    return 0;
}
