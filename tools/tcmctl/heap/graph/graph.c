#include "tools/tcmctl/heap/graph/graph.h"

#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/model/roots.h"

#define RANK_OF_FREE (UINT32_MAX - 1)

enum {
    PROGRESS_STEP = 1 << 18,
    LOOK_AHEAD = 8,
};

struct builder {
    struct graph *graph;
    const struct types *types;
    struct scan scan;
    uint32_t next_node; /* the first whose edges have not begun */
};

static void begin_node(struct builder *builder, uint32_t node)
{
    while (builder->next_node <= node)
        builder->graph->first_edge[builder->next_node++] = builder->graph->edges.count;
}

static void add_edge(const struct pointer *pointer, void *context)
{
    struct builder *builder = context;
    struct graph *graph = builder->graph;
    uint32_t source = builder->next_node - 1;
    uint32_t edge = pointer->target.id | (pointer->is_doubtful ? DOUBTFUL_EDGE : 0);
    bool repeats = graph->edges.count > graph->first_edge[source] &&
                   graph->edges.items[graph->edges.count - 1] == edge;
    if (!repeats && pointer->target.id != source)
        vector_push(graph->edges, edge);
}

static void add_node(const struct object *object, void *context)
{
    struct builder *builder = context;
    if (builder->next_node <= object->span->first_id)
        scan_prefetch(builder->scan.inventory, object->span);
    begin_node(builder, object->id);
    types_scan(builder->types, &builder->scan, object);
}

/* A breadth-first search. A mark is 0 until its node is queued. */
struct search {
    const struct graph *graph;
    uint32_t *marks;
    uint32_t *queue;
    size_t queued_count;
    VECTOR(uint32_t) doubted; /* the targets of the doubtful edges that it has passed over */
};

static void enqueue(struct search *search, uint32_t node, uint32_t mark)
{
    if (search->marks[node] == 0) {
        search->marks[node] = mark;
        search->queue[search->queued_count++] = node;
    }
}

/* Queues the successors of the queue's entry at that index. */
static void expand(struct search *search, size_t index, uint32_t mark)
{
    const struct graph *graph = search->graph;
    graph_prefetch(graph, &search->queue[index], search->queued_count - index - 1, search->marks);
    uint32_t node = search->queue[index];
    for (uint64_t i = graph->first_edge[node]; i < graph->first_edge[node + 1]; i++) {
        uint32_t target = graph->edges.items[i] & ~DOUBTFUL_EDGE;
        if (target == graph->edges.items[i])
            enqueue(search, target, mark);
        else if (search->marks[target] == 0)
            vector_push(search->doubted, target);
    }
}

static struct search new_search(const struct graph *graph)
{
    return (struct search){
        .graph = graph,
        .marks = array_new(graph->root + 1, sizeof(uint32_t)),
        .queue = array_new(graph->root + 1, sizeof(uint32_t)),
    };
}

/* Each reachable node's rank plus one. A round follows firm edges as far as they go, and then the
 * doubtful edges of what it reached. */
static uint32_t *rank_nodes(const struct graph *graph, const struct inventory *inventory)
{
    struct search search = new_search(graph);
    for (uint32_t id = 0; id < graph->root; id++)
        if (!inventory_may_be_live(inventory, id))
            search.marks[id] = RANK_OF_FREE;
    enqueue(&search, graph->root, 1);
    size_t index = 0;
    for (uint32_t round = 1; index < search.queued_count; round++) {
        for (; index < search.queued_count; index++) {
            expand(&search, index, round);
            if (index % PROGRESS_STEP == 0)
                progress_show("Following pointers", index, graph->root);
        }
        vector_for_each(node, search.doubted)
            enqueue(&search, *node, round + 1);
        search.doubted.count = 0;
    }
    free(search.doubted.items);
    free(search.queue);
    return search.marks;
}

static void settle(struct graph *graph, const struct inventory *inventory)
{
    CLEANUP(cleanup_free) uint32_t *ranks = rank_nodes(graph, inventory);
    uint64_t kept_count = 0, i = 0;
    for (uint32_t node = 0; node <= graph->root; node++) {
        graph->reach[node] =
            ranks[node] == RANK_OF_FREE ? REACH_NONE : (uint8_t)MIN(ranks[node], REACH_DOUBTFUL);
        graph->first_edge[node] = kept_count;
        for (; i < graph->first_edge[node + 1]; i++) {
            if (i + 4 * LOOK_AHEAD < graph->edges.count)
                __builtin_prefetch(&ranks[graph->edges.items[i + 4 * LOOK_AHEAD] & ~DOUBTFUL_EDGE]);
            uint32_t target = graph->edges.items[i] & ~DOUBTFUL_EDGE;
            bool is_doubtful = target != graph->edges.items[i];
            if (ranks[target] == ranks[node] + is_doubtful && (ranks[node] || !is_doubtful))
                graph->edges.items[kept_count++] = target;
        }
    }
    graph->first_edge[graph->root + 1] = graph->edges.count = kept_count;
}

void graph_build(struct graph *graph, const struct types *types, const struct stacks *stacks)
{
    const struct inventory *inventory = types->inventory;
    *graph = (struct graph){
        .root = inventory->id_count,
        .first_edge = array_new(inventory->id_count + 2, sizeof *graph->first_edge),
        .reach = array_new(inventory->id_count + 1, 1),
    };
    struct builder builder = {.graph = graph, .types = types};
    builder.scan = (struct scan){.inventory = inventory, .found = add_edge, .context = &builder};
    inventory_visit(inventory, "Finding pointers", add_node, &builder);
    begin_node(&builder, graph->root);
    roots_scan(&builder.scan, stacks, &(struct register_place){0});
    begin_node(&builder, graph->root + 1);
    image_drop_pages(inventory->image);
    settle(graph, inventory);
}

void graph_free(struct graph *graph)
{
    free(graph->first_edge);
    free(graph->edges.items);
    free(graph->reach);
}

/* Marks each node with its predecessor plus one. */
uint32_t *graph_path(const struct graph *graph, uint32_t target, size_t *length)
{
    struct search search = new_search(graph);
    search.queue[search.queued_count++] = graph->root;
    for (size_t i = 0; i < search.queued_count && search.marks[target] == 0; i++)
        expand(&search, i, search.queue[i] + 1);

    *length = 0;
    for (uint32_t node = target; node != graph->root; node = search.marks[node] - 1)
        ++*length;
    size_t index = *length;
    for (uint32_t node = target; index > 0; node = search.marks[node] - 1)
        search.queue[--index] = node;
    free(search.marks);
    return search.queue;
}

/* Marks with `start` plus one all that it leads to and that has no mark yet. */
static void flood(struct search *search, uint32_t start)
{
    search->queued_count = 0;
    enqueue(search, start, start + 1);
    for (size_t i = 0; i < search->queued_count; i++)
        expand(search, i, start + 1);
}

/* Flood from each leak that no earlier flood reached. Nothing outside its own cycle leads to the
 * last of those starts. Flooding from them again, last first, passes over each one that hangs from
 * a later one, and so leaves only the true leaders. */
uint32_t *graph_leak_leaders(const struct graph *graph, const struct inventory *inventory)
{
    struct search search = new_search(graph);
    VECTOR(uint32_t) starts = {0};
    for (uint32_t id = 0; id < graph->root; id++)
        if (graph->reach[id] == REACH_NONE && inventory->states[id] == TIER_LIVE &&
            search.marks[id] == 0) {
            vector_push(starts, id);
            flood(&search, id);
        }
    memset(search.marks, 0, graph->root * sizeof *search.marks);
    for (size_t i = starts.count; i-- > 0;)
        if (search.marks[starts.items[i]] == 0)
            flood(&search, starts.items[i]);

    for (uint32_t id = 0; id < graph->root; id++)
        search.marks[id] = inventory->states[id] == TIER_LIVE ? search.marks[id] - 1 : NO_NODE;
    free(starts.items);
    free(search.queue);
    return search.marks;
}
