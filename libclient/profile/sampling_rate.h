/* The mean distance between samples. It is sample_interval_bytes if anybody has set that, even to
 * 0. Otherwise sampling arms itself once the heap is large enough to matter, and the interval grows
 * with the heap, so that the number of live samples stays bounded. It also grows while the program
 * only churns: what fills a heap is allocated while the heap grows.
 *
 * Threads: any. Nothing here locks, and a lost race only shifts the interval for a while. */
#pragma once

#include "libclient/heap/settings.h"

/* 0 until sampling has armed itself. */
extern HIDDEN _Atomic size_t sampling_rate_automatic_bytes;

#define SAMPLING_RATE_AUTOMATIC SIZE_MAX

/* The interval that was set, SAMPLING_RATE_AUTOMATIC, or 0. When it changes, each thread must draw
 * afresh. */
static ALWAYS_INLINE size_t sampling_rate_regime(void)
{
    return settings_size(TUNABLE_SAMPLE_INTERVAL_BYTES)
               ?: (load_relaxed(sampling_rate_automatic_bytes) ? SAMPLING_RATE_AUTOMATIC : 0);
}

/* The interval for an allocation of this size and those after it; 0 for no samples. */
size_t sampling_rate_follow_heap(size_t coming_bytes, int64_t now_ms);

/* How much a thread that takes no samples may allocate before it should call that again. */
size_t sampling_rate_leeway_bytes(void);

void sampling_rate_count_sample(int64_t now_ms);

/* After a failed allocation, which may have armed sampling for a heap that never came. */
void sampling_rate_reconsider(void);

/* False if somebody has switched sampling off, or a seccomp filter forbids it. */
bool sampling_rate_is_allowed(void);

struct sampling_rate {
    size_t interval_bytes;
    bool is_automatic;
    size_t unsampled_bytes; /* the heap's size when sampling began */
};

struct sampling_rate sampling_rate_now(void);
