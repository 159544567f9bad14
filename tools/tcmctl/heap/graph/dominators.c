/* Where dominators_iterative.c gives up: Lengauer and Tarjan's algorithm with path compression, and
 * no recursion, as lists are millions deep.
 * The simpler Semi-NCA is quadratic on a list whose elements an array points to as well.
 *
 * On a large heap nearly every access misses the CPU's caches, so what is read together lies
 * together, and is fetched ahead where it can be. */
#include "tools/tcmctl/heap/graph/dominators.h"

#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/graph/dominators_iterative.h"

enum {
    PROGRESS_STEP = 1 << 18,
    LOOK_AHEAD = 8,
    /* A wasted try then costs about as much as what follows it. */
    STEPS_PER_EDGE = 48,
};

/* All by number. */
struct vertex {
    uint32_t ancestor; /* at first its parent in the search */
    uint32_t semi;
    uint32_t best; /* what has the least `semi` on the path up to `ancestor`, which is left out */
    uint32_t best_semi;
};

/* To a lower number. Any other edge gives its source as a candidate for `semi` at once. */
struct back_edge {
    uint32_t source;
    uint32_t target;
};

struct solver {
    struct dominators *tree;
    struct vertex *vertices;
    VECTOR(struct back_edge) back_edges;
    uint64_t *source_ends; /* by target: where its stretch of `sources` ends */
    uint32_t *sources;
    uint32_t *spare; /* room for one number a node */
};

static uint32_t discover(struct solver *solver, const struct graph *graph, uint32_t node,
                         uint32_t parent)
{
    uint32_t number = solver->spare[node] = ++solver->tree->count;
    solver->tree->nodes[number] = node;
    solver->vertices[number] = (struct vertex){.ancestor = parent, .semi = parent};
    uint64_t first = graph->first_edge[node];
    for (uint64_t i = first; i < MIN(graph->first_edge[node + 1], first + LOOK_AHEAD); i++) {
        __builtin_prefetch(&solver->spare[graph->edges.items[i]]);
        __builtin_prefetch(&graph->first_edge[graph->edges.items[i]]);
    }
    if (number % PROGRESS_STEP == 0)
        progress_show("Finding dominators", number, 2ULL * graph->root);
    return number;
}

/* Depth first. Meanwhile `spare` holds each node's number, and `best` how many of its edges a
 * vertex has yet to try, which saves reading the graph again on the way back. */
static void number_nodes(struct solver *solver, const struct graph *graph)
{
    uint32_t current = discover(solver, graph, graph->root, 0);
    for (bool is_new = true; current != 0;) {
        struct vertex *vertex = &solver->vertices[current];
        const uint64_t *bounds = &graph->first_edge[solver->tree->nodes[current]];
        if (is_new)
            vertex->best = (uint32_t)MIN(bounds[1] - bounds[0], UINT32_MAX);
        for (is_new = false; vertex->best > 0 && !is_new;) {
            uint32_t node = graph->edges.items[bounds[1] - vertex->best--];
            uint32_t target = solver->spare[node];
            is_new = target == 0;
            if (is_new)
                current = discover(solver, graph, node, current);
            else if (target < current)
                vector_push(solver->back_edges, (struct back_edge){current, target});
            else if (target > current)
                solver->vertices[target].semi = MIN(solver->vertices[target].semi, current);
        }
        if (!is_new)
            current = vertex->ancestor;
    }
}

static void group_back_edges(struct solver *solver)
{
    uint32_t count = solver->tree->count;
    uint64_t *ends = solver->source_ends = array_new(count + 2, sizeof *ends);
    vector_for_each(edge, solver->back_edges)
        ends[edge->target + 1]++;
    for (uint32_t number = 1; number <= count; number++)
        ends[number + 1] += ends[number];
    solver->sources = array_new(solver->back_edges.count, sizeof *solver->sources);
    for (size_t i = 0; i < solver->back_edges.count; i++) {
        const struct back_edge *edge = &solver->back_edges.items[i];
        if (i + 2 * LOOK_AHEAD < solver->back_edges.count) {
            __builtin_prefetch(&ends[edge[2 * LOOK_AHEAD].target]);
            __builtin_prefetch(&solver->sources[ends[edge[LOOK_AHEAD].target]]);
        }
        solver->sources[ends[edge->target]++] = edge->source;
    }
    free(solver->back_edges.items);
}

/* Brings the vertex's `best` up to date with all its ancestors that are above `limit`. */
static const struct vertex *evaluate(struct solver *solver, uint32_t number, uint32_t limit)
{
    struct vertex *vertices = solver->vertices;
    size_t depth = 0;
    for (uint32_t at = number; vertices[at].ancestor > limit; at = vertices[at].ancestor)
        solver->spare[depth++] = at;
    while (depth > 0) {
        struct vertex *vertex = &vertices[solver->spare[--depth]];
        const struct vertex *above = &vertices[vertex->ancestor];
        if (above->best_semi < vertex->best_semi) {
            vertex->best = above->best;
            vertex->best_semi = above->best_semi;
        }
        vertex->ancestor = above->ancestor;
    }
    return &vertices[number];
}

static void find_semidominator(struct solver *solver, uint32_t number)
{
    struct vertex *vertices = solver->vertices, *vertex = &vertices[number];
    for (uint64_t i = solver->source_ends[number]; i-- > solver->source_ends[number - 1];) {
        if (i >= 3 * LOOK_AHEAD) {
            const uint32_t *ahead = &solver->sources[i - 3 * LOOK_AHEAD];
            __builtin_prefetch(&vertices[ahead[0]]);
            __builtin_prefetch(&vertices[vertices[ahead[LOOK_AHEAD]].ancestor]);
            __builtin_prefetch(
                &vertices[vertices[vertices[ahead[2 * LOOK_AHEAD]].ancestor].ancestor]);
        }
        uint32_t semi = evaluate(solver, solver->sources[i], number)->best_semi;
        vertex->semi = MIN(vertex->semi, semi);
    }
    vertex->best = number;
    vertex->best_semi = vertex->semi;
}

/* A vertex waits in its semidominator's bucket, and is chained there through `immediate`. It need
 * not wait if that is its parent or the root, as no other can be its dominator then. */
static void solve(struct solver *solver)
{
    struct vertex *vertices = solver->vertices;
    uint32_t count = solver->tree->count, *immediate = solver->tree->immediate;
    CLEANUP(cleanup_free) uint32_t *buckets = array_new(count + 1, sizeof *buckets);
    for (uint32_t number = count; number > 1; number--) {
        for (uint32_t waiting = buckets[number], next; waiting != 0; waiting = next) {
            next = immediate[waiting];
            const struct vertex *vertex = evaluate(solver, waiting, number);
            immediate[waiting] = vertex->best_semi < number ? vertex->best : number;
        }
        find_semidominator(solver, number);
        uint32_t semi = vertices[number].semi;
        if (semi == 1 || semi == vertices[number].ancestor) {
            immediate[number] = semi;
        } else {
            immediate[number] = buckets[semi];
            buckets[semi] = number;
        }
        if (number % PROGRESS_STEP == 0)
            progress_show("Finding dominators", 2ULL * count - number, 2ULL * count);
    }
    for (uint32_t number = 2; number <= count; number++)
        if (immediate[number] != vertices[number].semi)
            immediate[number] = immediate[immediate[number]];
}

void dominators_compute_within(struct dominators *tree, const struct graph *graph,
                               unsigned steps_per_edge)
{
    size_t capacity = (size_t)graph->root + 2;
    *tree = (struct dominators){
        .nodes = array_new(capacity, sizeof *tree->nodes),
        .immediate = array_new(capacity, sizeof *tree->immediate),
    };
    if (dominators_iterate(tree, graph, steps_per_edge))
        return;
    tree->count = 0;
    struct solver solver = {
        .tree = tree,
        .vertices = array_new(capacity, sizeof *solver.vertices),
        .spare = array_new(capacity, sizeof *solver.spare),
    };
    number_nodes(&solver, graph);
    group_back_edges(&solver);
    solve(&solver);
    free(solver.vertices);
    free(solver.source_ends);
    free(solver.sources);
    free(solver.spare);
}

void dominators_compute(struct dominators *tree, const struct graph *graph)
{
    dominators_compute_within(tree, graph, STEPS_PER_EDGE);
}

void dominators_free(struct dominators *tree)
{
    free(tree->nodes);
    free(tree->immediate);
}
