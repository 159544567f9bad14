/* tcmctl heap top: the objects and the types that retain the most. */
#include "tools/tcmctl/heap/graph/retained.h"
#include "tools/tcmctl/heap/verbs/depict.h"
#include "tools/tcmctl/heap/verbs/labels.h"
#include "tools/tcmctl/heap/verbs/ranking.h"

static void add_retained(json_t *row, uint64_t bytes, uint64_t object_count)
{
    json_object_set_new(row, "retained_bytes", emit_uint(bytes));
    json_object_set_new(row, "retained_objects", emit_uint(object_count));
}

/* Unless a type is asked for, what lies directly under its own kind is left out: otherwise one list
 * would fill the table with its first nodes. */
static json_t *rank_objects(struct analysis *analysis, const struct retained *retained,
                            uint32_t wanted_type, size_t limit)
{
    const struct dominators *tree = &retained->tree;
    const uint32_t *type_of = analysis->types.of;
    struct ranking ranking = {.limit = limit};
    for (uint32_t number = 2; number <= tree->count; number++) {
        if (retained->bytes[number] < ranking.least_weight)
            continue;
        uint32_t type = type_of[tree->nodes[number]], above = tree->immediate[number];
        if (wanted_type != NO_TYPE ? type == wanted_type
                                   : above == 1 || type != type_of[tree->nodes[above]])
            ranking_offer(&ranking, retained->bytes[number], number);
    }
    ranking_finish(&ranking);

    json_t *rows = json_array();
    vector_for_each(entry, ranking.best) {
        struct object object = inventory_object(&analysis->inventory, tree->nodes[entry->item]);
        json_t *row = depict_object(analysis, &object);
        add_retained(row, entry->weight, retained->object_counts[entry->item]);
        json_object_set_new(row, "allocated_by",
                            labels_sites(analysis_sites(analysis), type_of[object.id], 0));
        json_object_update_new(
            row, json_pack("{so*}", "allocation", labels_allocation(analysis, &object)));
        uint32_t above = tree->immediate[entry->item];
        json_object_set_new(
            row, "dominator",
            above == 1
                ? json_null()
                : depict_address(inventory_object(&analysis->inventory, tree->nodes[above]).start));
        json_array_append_new(rows, row);
    }
    free(ranking.best.items);
    return rows;
}

static json_t *rank_types(struct analysis *analysis, const struct retained *retained,
                          uint32_t wanted_type, size_t limit)
{
    const struct types *types = &analysis->types;
    struct ranking ranking = {.limit = limit};
    for (uint32_t type = NO_TYPE + 1; type < types->table.count; type++)
        if (wanted_type == NO_TYPE ? retained->of_type[type].bytes > 0 : type == wanted_type)
            ranking_offer(&ranking, retained->of_type[type].bytes, type);
    ranking_finish(&ranking);

    json_t *rows = json_array();
    vector_for_each(entry, ranking.best) {
        const struct type *type = &types->table.items[entry->item];
        json_t *row = json_pack("{so}", "name", emit_string(type->name));
        json_object_update_new(row, depict_amount(type->object_count, type->bytes));
        json_object_update_new(row, labels_of_type(analysis, entry->item));
        add_retained(row, entry->weight, retained->of_type[entry->item].object_count);
        json_array_append_new(rows, row);
    }
    free(ranking.best.items);
    return rows;
}

json_t *verb_top_answer(struct analysis *analysis, const struct query *query)
{
    uint32_t type = query->type ? depict_find_type(analysis, query->type) : NO_TYPE;
    if (query->type && type == NO_TYPE)
        return NULL;
    const struct graph *graph = analysis_graph(analysis);
    CLEANUP(retained_free) struct retained retained = {0};
    retained_compute(&retained, graph, &analysis->types);
    return json_pack("{so so so}", "reachable",
                     depict_amount(retained.object_counts[1], retained.bytes[1]), "objects",
                     rank_objects(analysis, &retained, type, query->limit), "types",
                     rank_types(analysis, &retained, type, query->limit));
}

void verb_top_render(const json_t *result)
{
    static const struct column object_columns[] = {
        {"RETAINS", "retained_bytes", COLUMN_BYTES},
        {"OBJECTS", "retained_objects", COLUMN_NUMBER},
        {"ADDRESS", "start", COLUMN_TEXT},
        {"SIZE", "size", COLUMN_BYTES},
        {"TYPE", "label", COLUMN_TEXT},
    };
    static const struct column type_columns[] = {
        {"RETAINS", "retained_bytes", COLUMN_BYTES}, {"OBJECTS", "retained_objects", COLUMN_NUMBER},
        {"INSTANCES", "objects", COLUMN_NUMBER},     {"SIZE", "bytes", COLUMN_BYTES},
        {"KNOWN BY", "evidence", COLUMN_TEXT},       {"TYPE", "label", COLUMN_TEXT},
    };
    CLEANUP(cleanup_free) char *reachable = render_amount(emit_at(result, "reachable"));
    emit_line("Reachable: %s", reachable);
    putchar('\n');
    labels_render_rows(emit_at(result, "objects"), "type", object_columns,
                       ARRAY_LENGTH(object_columns));
    putchar('\n');
    labels_render_rows(emit_at(result, "types"), "name", type_columns, ARRAY_LENGTH(type_columns));
}
