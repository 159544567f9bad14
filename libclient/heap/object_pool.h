/* Fixed-size records for the heap's own structures, in mappings apart from the program's data.
 *
 * A record's memory is never unmapped or used for another type, and only its first word is
 * overwritten while it is free, so a stale pointer to one may be read safely.
 * Threads: any; each pool has its own lock. */
#pragma once

#include "libclient/os/lock.h"

/* Heads each mapping. Records follow at OBJECT_POOL_HEADER_BYTES. */
struct object_pool_chunk {
    struct object_pool_chunk *older;
    size_t bytes;
};

enum {
    OBJECT_POOL_HEADER_BYTES = 128
};

struct object_pool {
    struct lock lock;
    size_t record_bytes;
    void *free_records;
    struct object_pool_chunk *newest;
    size_t newest_used_bytes;
    _Atomic size_t touched_bytes;
};

#define OBJECT_POOL_OF(type)         \
    {                                \
        .record_bytes = sizeof(type) \
    }

/* A new record is zero; a reused one is as it was left, but for its first word. NULL if the kernel
 * refuses memory. */
void *object_pool_take(struct object_pool *pool);
void object_pool_give(struct object_pool *pool, void *record);
