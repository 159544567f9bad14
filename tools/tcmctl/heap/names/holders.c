#include "tools/tcmctl/heap/names/holders.h"

#include "tools/tcmctl/heap/model/roots.h"
#include "tools/tcmctl/heap/names/globals.h"

struct tracer {
    struct holders *holders;
    const struct graph *graph;
    const struct types *types;
    const struct stacks *stacks;
    struct globals globals;
    struct word_map chains_by_links; /* a chain's number, which is its index plus one */
    struct word_map extensions;      /* the same, by a chain's number and a type */
    struct word_map roots_by_start;  /* the same */
    uint32_t *chain_of;              /* by id */
    VECTOR(uint32_t) queue;
    size_t next_in_queue;
};

static uint32_t intern_chain(struct tracer *tracer, struct chain chain)
{
    uint64_t *number =
        word_map_at(&tracer->chains_by_links, hash_bytes(chain.links, sizeof chain.links));
    if (*number == 0) {
        vector_push(tracer->holders->chains, chain);
        *number = tracer->holders->chains.count;
    }
    return (uint32_t)*number;
}

/* Takes the name. */
static uint32_t new_root(struct tracer *tracer, char *name)
{
    uint32_t link = FIRST_ROOT_LINK + (uint32_t)tracer->holders->root_names.count;
    vector_push(tracer->holders->root_names, name);
    return intern_chain(tracer, (struct chain){.links = {link}});
}

static uint32_t extend(struct tracer *tracer, uint32_t number, uint32_t type)
{
    const uint32_t *links = tracer->holders->chains.items[number - 1].links;
    if (links[0] == type)
        return number;
    uint64_t *known = word_map_at(&tracer->extensions, (uint64_t)number << 32 | type);
    if (*known == 0) {
        struct chain longer = {.links = {type}};
        memcpy(longer.links + 1, links, sizeof longer.links - sizeof *links);
        *known = intern_chain(tracer, longer);
    }
    return (uint32_t)*known;
}

static void reach(struct tracer *tracer, uint32_t id, uint32_t holders_chain)
{
    if (tracer->chain_of[id] != 0 || !inventory_may_be_live(tracer->types->inventory, id))
        return;
    tracer->chain_of[id] = extend(tracer, holders_chain, tracer->types->of[id]);
    vector_push(tracer->queue, id);
}

static void reach_all_beyond(struct tracer *tracer)
{
    const struct graph *graph = tracer->graph;
    for (; tracer->next_in_queue < tracer->queue.count; tracer->next_in_queue++) {
        uint32_t id = tracer->queue.items[tracer->next_in_queue];
        for (uint64_t i = graph->first_edge[id]; i < graph->first_edge[id + 1]; i++)
            reach(tracer, graph->edges.items[i], tracer->chain_of[id]);
    }
}

static void reach_from_global(const struct pointer *pointer, void *context)
{
    struct tracer *tracer = context;
    const struct inventory *inventory = tracer->types->inventory;
    uint64_t start =
        pointer->is_doubtful ? 0 : globals_start_of(&tracer->globals, inventory, pointer);
    if (start == 0)
        return;
    uint64_t *root = word_map_at(&tracer->roots_by_start, start);
    *root = *root ?: new_root(tracer, globals_name(inventory->image, start));
    reach(tracer, pointer->target.id, (uint32_t)*root);
}

static void count(const struct object *object, void *context)
{
    struct tracer *tracer = context;
    if (!inventory_is_live(tracer->types->inventory, object->id) ||
        tracer->chain_of[object->id] == 0)
        return;
    struct chain *chain = &tracer->holders->chains.items[tracer->chain_of[object->id] - 1];
    chain->object_count++;
    chain->bytes += object->bytes;
    chain->example_id = object->id;
}

/* The roots with the best names go first. They are also those that change least from one look to
 * the next. */
static void reach_from_roots(struct tracer *tracer)
{
    const struct graph *graph = tracer->graph;
    const struct inventory *inventory = tracer->types->inventory;
    vector_for_each(variable, tracer->types->variables)
        reach(tracer, (uint32_t)variable->id, new_root(tracer, must(strdup(variable->name))));
    reach_all_beyond(tracer);
    roots_scan(&(struct scan){inventory, reach_from_global, .context = tracer}, tracer->stacks,
               &(struct register_place){0});
    reach_all_beyond(tracer);

    uint32_t other = new_root(tracer, must(strdup("a stack or a mapping")));
    for (uint64_t i = graph->first_edge[graph->root]; i < graph->first_edge[graph->root + 1]; i++)
        reach(tracer, graph->edges.items[i], other);
    reach_all_beyond(tracer);

    uint32_t nothing = new_root(tracer, must(strdup("nothing (leaked)")));
    CLEANUP(cleanup_free) uint32_t *leaders = graph_leak_leaders(graph, inventory);
    for (uint32_t id = 0; id < graph->root; id++)
        if (leaders[id] == id)
            reach(tracer, id, nothing);
    reach_all_beyond(tracer);
}

void holders_find(struct holders *holders, const struct graph *graph, const struct types *types,
                  const struct stacks *stacks)
{
    *holders = (struct holders){0};
    struct tracer tracer = {holders, graph, types, stacks,
                            .chain_of = array_new(graph->root, sizeof(uint32_t))};
    reach_from_roots(&tracer);
    inventory_visit(types->inventory, "Finding holders", count, &tracer);
    word_map_free(&tracer.chains_by_links);
    word_map_free(&tracer.extensions);
    word_map_free(&tracer.roots_by_start);
    free(tracer.chain_of);
    free(tracer.queue.items);
}

void holders_free(struct holders *holders)
{
    vector_for_each(name, holders->root_names)
        free(*name);
    free(holders->root_names.items);
    free(holders->chains.items);
}

const char *holders_link_name(const struct holders *holders, const struct types *types,
                              uint32_t link)
{
    return link >= FIRST_ROOT_LINK ? holders->root_names.items[link - FIRST_ROOT_LINK]
                                   : types->table.items[link].name;
}
