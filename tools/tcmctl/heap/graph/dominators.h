/* The dominator tree. One object dominates another if every path from the roots to the second
 * passes through the first: free it, and nothing could reach the second.
 *
 * The reachable nodes are numbered so that a dominator comes before all that it dominates. The
 * graph's root is number 1, and 0 means none. */
#pragma once

#include "tools/tcmctl/heap/graph/graph.h"

struct dominators {
    uint32_t count;
    uint32_t *nodes;     /* by number */
    uint32_t *immediate; /* by number: the number of its nearest dominator */
};

void dominators_compute(struct dominators *tree, const struct graph *graph);
/* The same, with this much work allowed to the method that is mostly the faster. */
void dominators_compute_within(struct dominators *tree, const struct graph *graph,
                               unsigned steps_per_edge);

/* That method, for an empty tree with room for every node. False if it gives up. */
bool dominators_iterate(struct dominators *tree, const struct graph *graph,
                        unsigned steps_per_edge);

void dominators_free(struct dominators *tree);
