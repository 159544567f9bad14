/* The text formats for heap profiles: gperftools' two, which pprof reads, and jeprof's.
 *
 * Threads: any, holding no lock of the heap. It does not allocate, but `take` may. */
#pragma once

#include "libclient/os/compiler.h"

enum profile_text_kind {
    PROFILE_TEXT_ESTIMATES, /* "heapprofile": live and allocated totals, already scaled up */
    PROFILE_TEXT_SAMPLES,   /* "heap_v2": the live samples themselves, for the reader to scale */
    PROFILE_TEXT_JEMALLOC,  /* the same figures, in jemalloc's layout */
};

typedef bool profile_text_sink(void *context, const char *data, size_t bytes);

/* Samples before first_sequence are left out. False as soon as `take` returns false. */
bool profile_text_write(enum profile_text_kind kind, uint64_t first_sequence,
                        profile_text_sink *take, void *context);

/* Creates or replaces the file. If that fails, it says so on stderr and returns false. */
bool profile_text_write_file(enum profile_text_kind kind, uint64_t first_sequence,
                             const char *path);
