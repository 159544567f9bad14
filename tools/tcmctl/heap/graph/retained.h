/* What each object and each type retains: itself, and all that it dominates. */
#pragma once

#include "tools/tcmctl/heap/graph/dominators.h"

struct amount {
    uint64_t bytes;
    uint64_t object_count;
};

struct retained {
    struct dominators tree;
    /* By number in the tree. */
    uint64_t *bytes;
    uint32_t *object_counts;
    /* By type. What several of its objects retain, one under the other, is counted once. */
    struct amount *of_type;
};

void retained_compute(struct retained *retained, const struct graph *graph,
                      const struct types *types);
void retained_free(struct retained *retained);
