/* Central lists: for each shard and class, the spans that have a free object. A span whose objects
 * are all free goes back to the page heap.
 *
 * Objects come from the fullest spans, so that sparse ones can drain, and in order of address.
 * Those on hollow pages come last: taking one commits all of its span again.
 * Every object that returns is checked against its span's bitmap.
 * Threads: any, holding no transfer cache or central list. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/os/lock.h"

/* A further shard, for the heap's own arrays: the program's objects are never mixed with them. */
enum {
    METADATA_SHARD = MAX_SHARD_COUNT,
    CENTRAL_HOLLOW_BUCKET = 3, /* for spans whose free objects are all on hollow pages */
    CENTRAL_BUCKET_COUNT
};

struct central_list {
    _Alignas(CACHE_LINE_BYTES) struct lock lock;
    struct span *buckets[CENTRAL_BUCKET_COUNT]; /* by resident free objects, fewest first */
    _Atomic size_t free_count;
    _Atomic uint32_t span_count; /* full spans too, which are on no list */
    bool has_surplus;
    uint8_t survey; /* the number of the latest */
};

_Static_assert(sizeof(struct central_list) == CACHE_LINE_BYTES, "there are thousands of them");

extern HIDDEN struct central_list central_lists[METADATA_SHARD + 1][CLASS_COUNT];
/* False while no list has ever had a span of the class. A census then need not touch its lists. */
extern HIDDEN atomic_bool central_list_has_class[CLASS_COUNT];

/* Writes up to `count` objects to the start of the array, the lowest address last. Returns how
 * many: at least one, unless there is no memory. With `is_zero`, it takes a single object, and says
 * whether that is known to be zero. */
size_t central_list_take(size_t shard, size_t class_id, void *objects[], size_t count,
                         bool *is_zero);

/* Returns objects of one class to their spans, in whichever shards. Scrambles the array. Aborts on
 * an object that is free already, or is none. */
void central_list_give(size_t class_id, void *objects[], size_t count, int64_t idle_since_ms);

/* Under the list's lock: takes a span off it. Objects still come back to it, but none is taken. */
void central_list_pin(struct central_list *list, struct span *span);

struct central_hollowing {
    struct span *span;
    uint64_t pages; /* that have been released while it was pinned */
};

/* Counts those pages as hollow, and lists the spans again. Takes the list's lock once. */
void central_list_unpin(size_t shard, size_t class_id, const struct central_hollowing spans[],
                        size_t count);

/* The hollow pages of all lists. */
size_t central_list_hollow_bytes(void);
