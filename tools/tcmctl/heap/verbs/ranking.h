/* Keeps the `limit` heaviest of any number of offers. Of equals, the lower item wins. */
#pragma once

#include "tools/tcmctl/base/containers.h"

struct ranked {
    uint64_t weight;
    uint32_t item;
};

/* Release it with free(best.items). */
struct ranking {
    size_t limit;
    VECTOR(struct ranked) best;
    uint64_t least_weight; /* that can still get in */
};

void ranking_offer(struct ranking *ranking, uint64_t weight, uint32_t item);

/* Puts `best` in order, heaviest first. */
void ranking_finish(struct ranking *ranking);
