/* Fixed-size records for the heap's own structures, in mappings apart from the program's data.
 *
 * A record's memory is never unmapped or used for another type. While it is free, its first word is
 * overwritten and all of it may turn to zero, so a stale pointer to one may be read safely.
 * Threads: any; each pool has its own lock. */
#pragma once

#include "libclient/heap/terms.h"
#include "libclient/os/lock.h"

#define OBJECT_POOL_MAX_CHUNK_BYTES MEBIBYTES(2)
enum {
    OBJECT_POOL_HEADER_BYTES = 128,
    OBJECT_POOL_PAGE_WORDS = OBJECT_POOL_MAX_CHUNK_BYTES / SMALL_PAGE_BYTES / 64,
};

/* Heads each mapping. Records follow at OBJECT_POOL_HEADER_BYTES. */
struct object_pool_chunk {
    struct object_pool_chunk *older;
    size_t bytes;
    uint64_t released_pages[OBJECT_POOL_PAGE_WORDS]; /* their records are free, but on no list */
};

struct object_pool {
    struct lock lock;
    size_t record_bytes;
    void *free_records;
    size_t free_count;
    size_t trimmed_count; /* of those, how many the last trim has seen */
    struct object_pool_chunk *newest;
    size_t newest_used_bytes;
    struct object_pool_chunk *reusable; /* no newer chunk has a released page */
    size_t released_page_count;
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

/* Releases the pages that hold only free records, if many have been freed since the last time. For
 * pools whose record size divides OBJECT_POOL_HEADER_BYTES. */
void object_pool_trim(struct object_pool *pool);
