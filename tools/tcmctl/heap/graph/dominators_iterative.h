/* The way to find dominators that is mostly the faster. */
#pragma once

#include "tools/tcmctl/heap/graph/dominator_tree.h"
#include "tools/tcmctl/heap/graph/graph.h"

/* For an empty tree with room for every node. False if it gives up. */
bool dominators_iterate(struct dominators *tree, const struct graph *graph,
                        unsigned steps_per_edge);
