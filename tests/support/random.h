/* Seeded random numbers: the state is any 64-bit value. */
#pragma once

#include <stdint.h>

static inline uint64_t random_below(uint64_t *state, uint64_t bound)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (uint64_t)(((unsigned __int128)(*state ^ (*state >> 32)) * bound) >> 64);
}
