/* Finds the dominator tree of a graph. */
#pragma once

#include "tools/tcmctl/heap/graph/dominator_tree.h"
#include "tools/tcmctl/heap/graph/graph.h"

void dominators_compute(struct dominators *tree, const struct graph *graph);
/* The same, with this much work allowed to the method that is mostly the faster. */
void dominators_compute_within(struct dominators *tree, const struct graph *graph,
                               unsigned steps_per_edge);

void dominators_free(struct dominators *tree);
