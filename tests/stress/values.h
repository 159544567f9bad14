/* Random values for the tunables. */
#pragma once

#include "libclient/os/compiler.h"
#include "proto/tunables.h"
#include "tests/support/random.h"

/* Either end of the range, or anything between, with every order of magnitude equally likely.
 * Limits lie around the heap's size, and sampling is dense enough to be seen. */
static inline int64_t random_value(uint64_t *random, enum tunable_id id, size_t heap_bytes)
{
    const struct tunable_spec *spec = &tunable_specs[id];
    uint64_t range = (uint64_t)(spec->most - spec->least);
    uint64_t dice = random_below(random, 8);
    if (dice < 2)
        return dice ? spec->least : spec->most;
    if (id == TUNABLE_SOFT_LIMIT_BYTES || id == TUNABLE_HARD_LIMIT_BYTES)
        return (int64_t)(heap_bytes / 4 * (dice + 1));
    if (id == TUNABLE_SAMPLE_INTERVAL_BYTES)
        return (int64_t)1 << (7 + random_below(random, 15));
    range >>= random_below(random, highest_bit(range) + 1);
    return spec->least + (int64_t)random_below(random, range + 1);
}
