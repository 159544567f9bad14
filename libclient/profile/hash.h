/* Hashing of machine words. */
#pragma once

#include <stdint.h>

#define HASH_GOLDEN_RATIO 0x9e3779b97f4a7c15U

static inline uint64_t hash_add(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * HASH_GOLDEN_RATIO;
    return hash ^ hash >> 32;
}

/* Every bit of the result depends on every bit of the word, so a counter gives random numbers. */
static inline uint64_t hash_scramble(uint64_t word)
{
    return hash_add(hash_add(word ^ word >> 29, 0), 1);
}
