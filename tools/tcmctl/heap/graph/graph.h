/* Who points to whom. The nodes are the object ids, and one more that stands for all the roots.
 *
 * Doubtful pointers (scan.h) are settled here. An object's rank is the fewest of them on any path
 * to it, and only the edges that such a best path could use are kept. Between unreachable objects
 * the firm edges are kept. */
#pragma once

#include "tools/tcmctl/heap/model/stacks.h"
#include "tools/tcmctl/heap/types/types.h"

enum reach {
    REACH_NONE,
    REACH_FIRM,
    REACH_DOUBTFUL,
};

struct graph {
    uint32_t root;
    uint64_t *first_edge; /* of each node, and of one past the last */
    VECTOR(uint32_t) edges;
    uint8_t *reach;
};

#define NO_NODE UINT32_MAX

void graph_build(struct graph *graph, const struct types *types, const struct stacks *stacks);
void graph_free(struct graph *graph);

/* The nodes of a shortest path to a reachable object, from the one that a root points to. For the
 * caller to free. */
uint32_t *graph_path(const struct graph *graph, uint32_t target, size_t *length);

/* For each unreachable object, the one that it hangs from: one that no other leak leads to, or the
 * chosen member of such a cycle. NO_NODE for other ids. For the caller to free. */
uint32_t *graph_leak_leaders(const struct graph *graph, const struct inventory *inventory);
