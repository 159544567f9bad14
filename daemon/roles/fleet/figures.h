/* What a host's record says of its memory. */
#pragma once

#include "daemon/state/registry.h"
#include "daemon/state/tally.h"

#include <jansson.h>

/* Zeroed, it has measured nothing. */
struct figures {
    uint64_t sample_ms;
    double slow_path_count;
    json_int_t slow_paths_per_s;
};

/* Adds "processes", "bytes", "slow_paths_per_s" and "services". The rate is since the last call. */
void figures_add(struct figures *figures, const struct registry *registry,
                 const struct tallies *tallies, json_t *record);
