/* Central lists: for each shard and class, the spans that have a free object. A span whose objects
 * are all free goes back to the page heap.
 *
 * Objects come from the fullest spans, so that sparse ones can drain, and in order of address.
 * Every object that returns is checked against its span's bitmap.
 * Threads: any, holding no transfer cache or central list. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/os/lock.h"

/* A further shard, for the heap's own arrays: the program's objects are never mixed with them. */
enum {
    METADATA_SHARD = MAX_SHARD_COUNT,
    CENTRAL_BUCKET_COUNT = 3
};

struct central_list {
    _Alignas(CACHE_LINE_BYTES) struct lock lock;
    struct span *buckets[CENTRAL_BUCKET_COUNT]; /* by free_count, fullest first */
    _Atomic size_t free_count;
    _Atomic size_t span_count; /* full spans too, which are on no list */
    bool has_surplus;
};

extern HIDDEN struct central_list central_lists[METADATA_SHARD + 1][CLASS_COUNT];

/* Writes up to `count` objects to the start of the array, the lowest address last. Returns how
 * many: at least one, unless there is no memory. */
size_t central_list_take(size_t shard, size_t class_id, void *objects[], size_t count);

/* Returns objects of one class to their spans, in whichever shards. Scrambles the array. Aborts on
 * an object that is free already, or is none. */
void central_list_give(size_t class_id, void *objects[], size_t count, int64_t idle_since_ms);
