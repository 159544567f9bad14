/* Lengauer and Tarjan's algorithm with path compression, and no recursion: lists are millions deep.
 * The simpler Semi-NCA is quadratic on a list whose elements an array points to as well. */
#include "tools/tcmctl/heap/graph/dominators.h"

#include "tools/tcmctl/heap/progress.h"

enum {
    PROGRESS_STEP = 1 << 18
};

/* All by number. The three are read together, so they share a cache line. */
struct vertex {
    uint32_t ancestor; /* at first its parent in the search */
    uint32_t semi;
    uint32_t best; /* what has the least `semi` on the path up to `ancestor`, which is left out */
};

struct solver {
    struct dominators *tree;
    struct vertex *vertices;
    uint64_t *predecessor_ends;
    uint32_t *predecessors;
    uint32_t *spare; /* room for one number a node */
};

/* Depth first. Until the search is over, `semi` counts the edges that a vertex has tried. */
static void number_nodes(struct solver *solver, const struct graph *graph, uint32_t *numbers)
{
    struct dominators *tree = solver->tree;
    tree->nodes[numbers[graph->root] = tree->count = 1] = graph->root;
    for (uint32_t current = 1; current != 0;) {
        uint32_t node = tree->nodes[current];
        uint64_t first = graph->first_edge[node], end = graph->first_edge[node + 1];
        uint64_t edge = first + solver->vertices[current].semi;
        while (edge < end && numbers[graph->edges.items[edge]] != 0)
            edge++;
        if (edge == end) {
            current = solver->vertices[current].ancestor;
            continue;
        }
        solver->vertices[current].semi = (uint32_t)MIN(edge + 1 - first, UINT32_MAX);
        solver->vertices[++tree->count].ancestor = current;
        tree->nodes[tree->count] = graph->edges.items[edge];
        numbers[graph->edges.items[edge]] = current = tree->count;
        if (current % PROGRESS_STEP == 0)
            progress_show("Finding dominators", current, 2ULL * graph->root);
    }
}

/* An edge from a lower number gives its source as a candidate at once. Only the others are kept. */
static void list_predecessors(struct solver *solver, const struct graph *graph,
                              const uint32_t *numbers)
{
    uint32_t count = solver->tree->count;
    uint64_t *ends = solver->predecessor_ends = array_new(count + 2, sizeof *ends);
    for (uint32_t number = 1; number <= count; number++)
        solver->vertices[number].semi = solver->vertices[number].best = number;
    for (uint32_t node = 0; node <= graph->root; node++)
        for (uint64_t i = graph->first_edge[node]; numbers[node] && i < graph->first_edge[node + 1];
             i++) {
            uint32_t target = numbers[graph->edges.items[i]];
            if (numbers[node] > target)
                ends[target + 1]++;
            else
                solver->vertices[target].semi = MIN(solver->vertices[target].semi, numbers[node]);
        }
    for (uint32_t number = 1; number <= count; number++)
        ends[number + 1] += ends[number];

    solver->predecessors = array_new(ends[count + 1], sizeof *solver->predecessors);
    for (uint32_t node = 0; node <= graph->root; node++)
        for (uint64_t i = graph->first_edge[node]; i < graph->first_edge[node + 1]; i++) {
            uint32_t target = numbers[graph->edges.items[i]];
            if (numbers[node] > target)
                solver->predecessors[ends[target]++] = numbers[node];
        }
}

/* Among `number` and those of its ancestors that are above `limit`, the one of least `semi`. */
static uint32_t evaluate(struct solver *solver, uint32_t number, uint32_t limit)
{
    struct vertex *vertices = solver->vertices;
    size_t depth = 0;
    for (uint32_t at = number; vertices[at].ancestor > limit; at = vertices[at].ancestor)
        solver->spare[depth++] = at;
    while (depth > 0) {
        struct vertex *vertex = &vertices[solver->spare[--depth]];
        const struct vertex *above = &vertices[vertex->ancestor];
        if (vertices[above->best].semi < vertices[vertex->best].semi)
            vertex->best = above->best;
        vertex->ancestor = above->ancestor;
    }
    return vertices[number].best;
}

/* A vertex waits in its semidominator's bucket, and is chained there through `immediate`. */
static void solve(struct solver *solver)
{
    struct vertex *vertices = solver->vertices;
    uint32_t count = solver->tree->count, *immediate = solver->tree->immediate;
    CLEANUP(cleanup_free) uint32_t *buckets = array_new(count + 1, sizeof *buckets);
    for (uint32_t number = count; number >= 1; number--) {
        for (uint32_t waiting = buckets[number], next; waiting != 0; waiting = next) {
            next = immediate[waiting];
            uint32_t best = evaluate(solver, waiting, number);
            immediate[waiting] = vertices[best].semi < number ? best : number;
        }
        for (uint64_t i = solver->predecessor_ends[number - 1];
             i < solver->predecessor_ends[number]; i++) {
            uint32_t best = evaluate(solver, solver->predecessors[i], number);
            vertices[number].semi = MIN(vertices[number].semi, vertices[best].semi);
        }
        if (number > 1) {
            immediate[number] = buckets[vertices[number].semi];
            buckets[vertices[number].semi] = number;
        }
        if (number % PROGRESS_STEP == 0)
            progress_show("Finding dominators", 2ULL * count - number, 2ULL * count);
    }
    for (uint32_t number = 2; number <= count; number++)
        if (immediate[number] != vertices[number].semi)
            immediate[number] = immediate[immediate[number]];
}

void dominators_compute(struct dominators *tree, const struct graph *graph)
{
    size_t capacity = (size_t)graph->root + 2;
    *tree = (struct dominators){
        .nodes = array_new(capacity, sizeof *tree->nodes),
        .immediate = array_new(capacity, sizeof *tree->immediate),
    };
    struct solver solver = {
        .tree = tree,
        .vertices = array_new(capacity, sizeof *solver.vertices),
        .spare = array_new(capacity, sizeof *solver.spare),
    };
    number_nodes(&solver, graph, solver.spare);
    list_predecessors(&solver, graph, solver.spare);
    solve(&solver);
    free(solver.vertices);
    free(solver.predecessor_ends);
    free(solver.predecessors);
    free(solver.spare);
}

void dominators_free(struct dominators *tree)
{
    free(tree->nodes);
    free(tree->immediate);
}
