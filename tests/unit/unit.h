/* What every unit test includes: cmocka, and seeded random numbers. TCM_TEST_SEED picks another
 * sequence. */
#pragma once

#include "tests/support/random.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))

/* The state for random_below. */
static inline uint64_t random_seed(void)
{
    const char *chosen = getenv("TCM_TEST_SEED");
    uint64_t seed = chosen ? strtoull(chosen, NULL, 0) : 1;
    print_message("seed %llu\n", (unsigned long long)seed);
    return seed;
}
