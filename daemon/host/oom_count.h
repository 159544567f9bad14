/* The kernel counts its kills for lack of memory, for the host and for each cgroup, but does not
 * say whom they hit. So each rise of a count may be claimed by one process that ends soon after.
 * Pure.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    /* Freeing a large heap takes a killed process seconds. */
    OOM_COUNT_CLAIM_MS = 10000,
    OOM_COUNT_YOUNG_MS = 1000,
};

/* Zeroed, it has seen nothing. */
struct oom_count {
    bool is_known;
    uint64_t known_ms;
    uint64_t count;
    uint64_t unclaimed_count;
    uint64_t rose_ms;
};

static inline void oom_count_update(struct oom_count *kills, uint64_t count, uint64_t now_ms)
{
    if (now_ms - kills->rose_ms > OOM_COUNT_CLAIM_MS)
        kills->unclaimed_count = 0;
    if (kills->is_known && count > kills->count) {
        kills->unclaimed_count += count - kills->count;
        kills->rose_ms = now_ms;
    }
    if (!kills->is_known)
        kills->known_ms = now_ms;
    kills->is_known = true;
    kills->count = count;
}

/* The first reading may have come just after a kill. */
static inline bool oom_count_may_have_missed(const struct oom_count *kills, uint64_t now_ms)
{
    return kills->count > 0 && now_ms - kills->known_ms < OOM_COUNT_YOUNG_MS;
}

/* Call it straight after an update. */
static inline bool oom_count_claim(struct oom_count *kills)
{
    bool is_left = kills->unclaimed_count > 0;
    kills->unclaimed_count -= is_left;
    return is_left;
}
