/* The arrays of pointers that caches keep their objects in. They come from the central lists'
 * metadata shard, so that they go back to the kernel like any other idle memory.
 *
 * Threads: any, holding no transfer cache or central list. */
#pragma once

#include "libclient/heap/central_list.h"

enum {
    /* What lies before the first slot. It keeps the busy end of an array out of a page's first
     * cache line, whose set in the CPU's cache every page-aligned buffer competes for. */
    SLOTS_HEAD_COUNT = CACHE_LINE_BYTES / sizeof(void *) + 2,
    MAX_SLOT_COUNT = MAX_OBJECT_BYTES / sizeof(void *) - SLOTS_HEAD_COUNT
};

struct slots {
    void *
        *first; /* first[-1] is a NULL, so that "the newest entry" can be read from an empty one */
    uint32_t count;
};

/* At least `count` slots; none if there is no memory. */
struct slots slots_allocate(size_t count);

/* Takes an empty struct too. */
void slots_free(struct slots slots, int64_t idle_since_ms);
