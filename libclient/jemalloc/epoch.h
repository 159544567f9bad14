/* The statistics in jemalloc's terms. As there, they stand still until the program asks for a new
 * epoch, so that the figures of several calls agree.
 *
 * Threads: any, holding no lock of the heap. A reader may see parts of two epochs. */
#pragma once

#include "libclient/heap/size_class.h"

struct epoch {
    _Atomic uint64_t number;
    _Atomic size_t allocated_bytes;
    _Atomic size_t small_bytes;  /* the part of those that is in objects */
    _Atomic size_t active_bytes; /* blocks, and spans with all their free objects */
    _Atomic size_t dirty_bytes;  /* free pages */
    _Atomic size_t metadata_bytes;
    _Atomic size_t retained_bytes;
    _Atomic size_t cached_bytes;
    _Atomic size_t purged_bytes;
    _Atomic size_t thread_count;
    struct {
        _Atomic size_t object_count;
        _Atomic size_t span_count;
    } classes[CLASS_COUNT];
};

/* Begins the first one if need be. After that, size_classes is valid too. */
const struct epoch *epoch_current(void);

void epoch_advance(void);
