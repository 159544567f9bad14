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
#define DOUBTFUL_EDGE (1U << 31) /* until they are settled */

void graph_build(struct graph *graph, const struct types *types, const struct stacks *stacks);
void graph_free(struct graph *graph);

/* The nodes of a shortest path to a reachable object, from the one that a root points to. For the
 * caller to free. */
uint32_t *graph_path(const struct graph *graph, uint32_t target, size_t *length);

/* For each unreachable object, the one that it hangs from: one that no other leak leads to, or the
 * chosen member of such a cycle. NO_NODE for other ids. For the caller to free. */
uint32_t *graph_leak_leaders(const struct graph *graph, const struct inventory *inventory);

/* For a breadth-first search that is at queue[0], with later_count nodes behind it. Nodes lie
 * anywhere, so the three loads that each will need are begun well before its turn. Unless it is
 * inlined, gcc drops the call as having no effect. */
__attribute__((always_inline)) static inline void graph_prefetch(const struct graph *graph,
                                                                 const uint32_t *queue,
                                                                 size_t later_count,
                                                                 const uint32_t *marks)
{
    const size_t step = 8;
    if (later_count < 3 * step)
        return;
    __builtin_prefetch(&graph->first_edge[queue[3 * step]]);
    __builtin_prefetch(&graph->edges.items[graph->first_edge[queue[2 * step]]]);
    const uint64_t *bounds = &graph->first_edge[queue[step]];
    for (uint64_t i = bounds[0]; i < MIN(bounds[1], bounds[0] + step); i++)
        __builtin_prefetch(&marks[graph->edges.items[i] & ~DOUBTFUL_EDGE]);
}
