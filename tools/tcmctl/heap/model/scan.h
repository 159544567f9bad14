/* Finds pointers as a conservative collector does: any aligned word that lands in an object is one.
 *
 * Some are "doubtful": more likely stale or accidental than meant. A doubtful pointer keeps an
 * object from being called leaked, but counts for nothing if a firm one leads there too. */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"

struct pointer {
    uint64_t at; /* where it is stored; 0 for a register */
    uint64_t value;
    struct object target; /* live or free; if `span` is NULL, the value is in no object */
    bool is_doubtful;
};

typedef void pointer_fn(const struct pointer *pointer, void *context);

struct scan {
    const struct inventory *inventory;
    pointer_fn *found;
    void *context;
    /* If this is not empty: finds the values in it, and no others, objects or not. */
    struct range wanted;
    /* If not NULL: a flag for each of the inventory's buckets. It may skip values in the others. */
    const bool *wanted_buckets;
};

/* Bit n of doubtful_words is for the range's word n; the last bit is for all the rest too. */
void scan_range(const struct scan *scan, struct range range, uint64_t doubtful_words);

/* What lies beyond its first filled_bytes is doubtful too. */
void scan_object(const struct scan *scan, const struct object *object, uint64_t doubtful_words,
                 uint64_t filled_bytes);

void scan_register(const struct scan *scan, uint64_t value, bool is_doubtful);

/* Call before scanning a span's objects: looking up a target is mostly waiting for memory, and this
 * waits for all at once. */
void scan_prefetch(const struct inventory *inventory, const struct heap_span *span);
