#include "tools/tcmctl/heap/graph/retained.h"

/* Each number's own size, in one pass over the spans. */
static void fill_own_sizes(struct retained *retained, const struct inventory *inventory,
                           uint32_t *numbers)
{
    const struct dominators *tree = &retained->tree;
    for (uint32_t number = 1; number <= tree->count; number++)
        numbers[tree->nodes[number]] = number;
    vector_for_each(span, inventory->spans)
        for (uint32_t id = span->first_id; id < span->first_id + span->object_count; id++)
            if (numbers[id] != 0) {
                retained->bytes[numbers[id]] = span->object_bytes;
                retained->object_counts[numbers[id]] = 1;
            }
}

/* In preorder, all that a vertex dominates follows it directly. So an object counts for its type
 * unless it lies in the stretch of the last one that did. */
static void sum_types(struct retained *retained, const struct types *types, uint32_t *order)
{
    const struct dominators *tree = &retained->tree;
    CLEANUP(cleanup_free) uint32_t *next_child = array_new(tree->count + 1, sizeof *next_child);
    for (uint32_t number = 2; number <= tree->count; number++) {
        uint32_t position = next_child[tree->immediate[number]];
        next_child[tree->immediate[number]] += retained->object_counts[number];
        next_child[number] = position + 1;
        order[position] = number;
    }
    CLEANUP(cleanup_free) uint32_t *covered_to = array_new(types->table.count, sizeof *covered_to);
    for (uint32_t position = 0; position + 1 < tree->count; position++) {
        uint32_t number = order[position], type = types->of[tree->nodes[number]];
        if (position >= covered_to[type]) {
            covered_to[type] = position + retained->object_counts[number];
            retained->of_type[type].bytes += retained->bytes[number];
            retained->of_type[type].object_count += retained->object_counts[number];
        }
    }
}

void retained_compute(struct retained *retained, const struct graph *graph,
                      const struct types *types)
{
    dominators_compute(&retained->tree, graph);
    const struct dominators *tree = &retained->tree;
    retained->bytes = array_new(tree->count + 1, sizeof *retained->bytes);
    retained->object_counts = array_new(tree->count + 1, sizeof *retained->object_counts);
    retained->of_type = array_new(types->table.count, sizeof *retained->of_type);

    CLEANUP(cleanup_free) uint32_t *spare = array_new(graph->root + 1, sizeof *spare);
    fill_own_sizes(retained, types->inventory, spare);
    for (uint32_t number = tree->count; number > 1; number--) {
        retained->bytes[tree->immediate[number]] += retained->bytes[number];
        retained->object_counts[tree->immediate[number]] += retained->object_counts[number];
    }
    sum_types(retained, types, spare);
}

void retained_free(struct retained *retained)
{
    dominators_free(&retained->tree);
    free(retained->bytes);
    free(retained->object_counts);
    free(retained->of_type);
}
