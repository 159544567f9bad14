/* The arrays of pointers that caches keep their objects in. They come from the central lists'
 * metadata shard, so that they go back to the kernel like any other idle memory.
 *
 * Threads: any, holding no transfer cache or central list. */
#pragma once

#include "libclient/heap/central_list.h"

enum {
    MAX_SLOT_COUNT = MAX_OBJECT_BYTES / sizeof(void *) - 1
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
