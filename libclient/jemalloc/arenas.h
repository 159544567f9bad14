/* jemalloc's arenas and explicit thread caches. Arena 0 is the whole heap. One that the program
 * creates is only a number, which remembers its decay times: what is allocated "in" it comes from
 * the heap too, so its times must not become the heap's.
 *
 * Threads: any, holding no lock of the heap. Failures are negative errno values. */
#pragma once

#include "libclient/os/compiler.h"

enum {
    ARENAS_ALL = 4096,
    ARENAS_DESTROYED = 4097,
};

enum decay_kind {
    DECAY_DIRTY, /* of the heap: release_delay_ms */
    DECAY_MUZZY, /* pages never have that state here */
    DECAY_KIND_COUNT
};

/* One more than the highest number that an arena has had. */
size_t arenas_count(void);

/* Whether a name may hold this index. arenas_count() is an older way to say ARENAS_ALL. */
bool arenas_is_index(size_t index);
bool arenas_means_heap(size_t index);
bool arenas_exists(size_t index);

/* Returns its number. */
int arenas_create(void);
int arenas_destroy(size_t index);

int64_t arenas_decay_ms(size_t index, enum decay_kind kind);
int arenas_set_decay_ms(size_t index, enum decay_kind kind, int64_t decay_ms);

/* Returns its number. */
int arenas_create_cache(void);
/* Empties the caller's own cache, which stands in for all. */
int arenas_flush_cache(size_t index, bool destroys);
