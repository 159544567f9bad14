/* Dominators by iteration, after Cooper, Harvey and Kennedy: begin with any spanning tree, and hang
 * each edge's target from the common ancestor of its two ends until nothing moves.
 *
 * Unlike a depth-first search, every step knows long before which memory it will need. On most
 * heaps that makes it several times as fast. On some it is quadratic, so it has a budget. */
#include "tools/tcmctl/heap/graph/dominators_iterative.h"

#include "tools/tcmctl/base/progress.h"

#define IS_SHARED (1U << 31) /* beside a node's number: more than one edge leads to it */

enum {
    PROGRESS_STEP = 1 << 18,
    LOOK_AHEAD = 16,
};

/* By number. */
struct edge {
    uint32_t source;
    uint32_t target;
};

struct iteration {
    struct dominators *tree;
    struct edge *edges; /* to the shared nodes, as no other can move */
    size_t edge_count;
    int64_t steps_left;
};

/* Breadth first, so that the tree is shallow, and its upper part lies together. */
static void number_nodes(struct iteration *iteration, const struct graph *graph)
{
    struct dominators *tree = iteration->tree;
    CLEANUP(cleanup_free) uint32_t *numbers = array_new(graph->root + 1, sizeof *numbers);
    tree->nodes[numbers[graph->root] = tree->count = 1] = graph->root;
    for (uint32_t source = 1; source <= tree->count; source++) {
        graph_prefetch(graph, &tree->nodes[source], tree->count - source, numbers);
        const uint64_t *bounds = &graph->first_edge[tree->nodes[source]];
        for (uint64_t i = bounds[0]; i < bounds[1]; i++) {
            uint32_t node = graph->edges.items[i];
            if (numbers[node] == 0) {
                tree->nodes[numbers[node] = ++tree->count] = node;
                tree->immediate[tree->count] = source;
                continue;
            }
            uint32_t target = numbers[node] & ~IS_SHARED;
            if (target == numbers[node])
                iteration->edges[iteration->edge_count++] =
                    (struct edge){tree->immediate[target], target};
            iteration->edges[iteration->edge_count++] = (struct edge){source, target};
            numbers[node] |= IS_SHARED;
        }
        if (source % PROGRESS_STEP == 0)
            progress_show("Finding dominators", source, 2ULL * graph->root);
    }
}

/* Returns whether anything moved. It drops the edges whose targets can move no further. */
static bool sweep(struct iteration *iteration)
{
    uint32_t *immediate = iteration->tree->immediate;
    struct edge *edges = iteration->edges;
    size_t kept_count = 0, count = iteration->edge_count;
    int64_t steps_left = iteration->steps_left - (int64_t)count;
    bool has_moved = false;
    for (size_t i = 0; i < count && steps_left >= 0; i++) {
        if (i + 3 * LOOK_AHEAD < count) {
            const struct edge *far = &edges[i + 3 * LOOK_AHEAD], *near = &edges[i + 2 * LOOK_AHEAD];
            __builtin_prefetch(&immediate[far->target]);
            __builtin_prefetch(&immediate[far->source]);
            __builtin_prefetch(&immediate[immediate[near->target]]);
            __builtin_prefetch(&immediate[immediate[near->source]]);
            __builtin_prefetch(&immediate[immediate[immediate[edges[i + LOOK_AHEAD].source]]]);
        }
        uint32_t *slot = &immediate[edges[i].target], left = *slot, right = edges[i].source;
        for (; left != right && left != 1; steps_left--)
            if (left > right)
                left = immediate[left];
            else
                right = immediate[right];
        has_moved |= left != *slot;
        *slot = left;
        edges[kept_count] = edges[i];
        kept_count += left != 1;
    }
    iteration->edge_count = kept_count;
    iteration->steps_left = steps_left;
    return has_moved;
}

bool dominators_iterate(struct dominators *tree, const struct graph *graph, unsigned steps_per_edge)
{
    CLEANUP(cleanup_free) struct edge *edges = array_new(graph->edges.count, sizeof *edges);
    struct iteration iteration = {tree, edges,
                                  .steps_left = (int64_t)(graph->edges.count * steps_per_edge)};
    number_nodes(&iteration, graph);
    uint64_t first_count = iteration.edge_count;
    while (sweep(&iteration) && iteration.steps_left >= 0)
        progress_show("Finding dominators", 2 * first_count - iteration.edge_count,
                      2 * first_count);
    return iteration.steps_left >= 0;
}
