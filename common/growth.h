/* Tells steady growth from a busy spell, by the least value of each step of time. A leak raises
 * that floor, and a burst does not. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    GROWTH_MIN_STEPS = 8
};

struct growth {
    uint64_t bytes; /* 0 if there is none */
    uint64_t duration_ms;
};

/* The longest stretch, of least_ms or more and up to the last floor, in which they rose steadily.
 */
struct growth growth_find(const uint64_t floors[], size_t count, uint64_t step_ms,
                          uint64_t least_ms);
