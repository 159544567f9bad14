/* A process that takes back whatever it releases pays in page faults, and the peak of its cgroup is
 * no lower for it. While that cgroup is steady, it is let off the settings of pressure. Pure. */
#pragma once

#include "proto/stats.h"

#include <stdbool.h>

/* Zeroed, it has seen nothing. */
struct reprieve {
    bool is_granted;
    unsigned churn_round_count; /* in a row */
    uint64_t released_ms;       /* when it last gave back much */
    uint64_t seen_released_bytes;
    uint64_t seen_refaulted_bytes;
};

/* Call it every TUNER_ROUND_MS. */
void reprieve_observe(struct reprieve *reprieve, const uint64_t stats[STAT_COUNT], uint64_t now_ms);

bool reprieve_is_wanted(const struct reprieve *reprieve);

/* True if its heap rises and falls, so that it may need the pages that another has released. */
bool reprieve_takes_turns(const struct reprieve *reprieve, uint64_t now_ms);
