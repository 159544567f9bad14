/* Decides whether a cache's misses are frequent enough to be worth more memory. A cache that grew
 * on every miss would in time cover its rarest swings; this way its size follows the square root of
 * its traffic, and the memory goes where it saves the most trips. */
#pragma once

#include "libclient/os/compiler.h"

enum {
    DEMAND_PERIOD_MS = 16,
    DEMAND_BYTES_PER_TRIP = 1024, /* what one trip in a period pays for */
    DEMAND_FREE_BYTES = 1024,
};

struct demand {
    uint16_t period;
    uint16_t trip_count;
};

/* Counts trips, and returns true if those of this period pay for more_bytes. */
static inline bool demand_pays_for(struct demand *demand, int64_t now_ms, size_t trip_count,
                                   size_t more_bytes)
{
    uint16_t period = (uint16_t)((uint64_t)now_ms / DEMAND_PERIOD_MS);
    if (demand->period == period)
        trip_count += demand->trip_count;
    bool pays = trip_count * DEMAND_BYTES_PER_TRIP + DEMAND_FREE_BYTES >= more_bytes;
    *demand = (struct demand){period, (uint16_t)(pays ? 0 : min_size(trip_count, UINT16_MAX))};
    return pays;
}
