/* tcmctl heap types: objects and bytes by type, or the instances of one type. */
#include "tools/tcmctl/heap/verbs/depict.h"
#include "tools/tcmctl/heap/verbs/labels.h"

struct instances {
    struct analysis *analysis;
    const struct query *query;
    uint32_t type;
    struct managed_heap *heap; /* that has them, unless they are native */
    json_t *rows;
    uint64_t count;
    uint64_t bytes;
};

static json_t *new_row(const char *name, const char *heap, uint64_t object_count, uint64_t bytes)
{
    json_t *row = json_pack("{so ss ss}", "name", emit_string(name), "heap", heap, "evidence",
                            types_evidence_name(EVIDENCE_RUNTIME));
    json_object_update_new(row, depict_amount(object_count, bytes));
    return row;
}

/* Python takes its small objects from its pools and the rest from malloc. They share a row. */
static json_t *depict_native(struct analysis *analysis, uint32_t index)
{
    const struct type *type = &analysis->types.table.items[index];
    json_t *row = new_row(type->name, type->pool_bytes ? "python" : "native", type->object_count,
                          type->bytes);
    if (type->pool_bytes)
        json_object_set_new(row, "pool_bytes", emit_uint(type->pool_bytes));
    json_object_update_new(row, labels_of_type(analysis, index));
    return row;
}

static json_t *list_types(struct analysis *analysis, const struct query *query)
{
    const struct types *types = analysis_types(analysis);
    json_t *rows = json_array();
    for (uint32_t type = NO_TYPE + 1; type < types->table.count; type++)
        if (types->table.items[type].object_count > 0)
            json_array_append_new(rows, depict_native(analysis, type));
    vector_for_each(heap, types->managed)
        vector_for_each(class, (*heap)->classes)
            if (class->object_count > 0)
                json_array_append_new(
                    rows, new_row(class->name, (*heap)->name, class->object_count, class->bytes));
    emit_sort(rows, "bytes", true);
    size_t count = json_array_size(rows);
    while (!query->wants_all_types && json_array_size(rows) > query->limit)
        json_array_remove(rows, json_array_size(rows) - 1);
    return json_pack("{so so}", "types", rows, "type_count", emit_uint(count));
}

static void add_native(const struct object *object, void *context)
{
    struct instances *instances = context;
    if (instances->analysis->types.of[object->id] != instances->type ||
        !inventory_is_live(&instances->analysis->inventory, object->id))
        return;
    if (instances->count++ < instances->query->limit)
        json_array_append_new(instances->rows, depict_object(instances->analysis, object));
}

static void add_managed(const struct managed_object *object, void *context)
{
    struct instances *instances = context;
    const char *name = instances->heap->classes.items[object->class_index].name;
    if (strcmp(name, instances->query->type) != 0)
        return;
    instances->bytes += object->bytes;
    if (instances->count++ < instances->query->limit)
        json_array_append_new(instances->rows,
                              json_pack("{so so ss so}", "start", depict_address(object->start),
                                        "size", emit_uint(object->bytes), "state", "live", "type",
                                        emit_string(name)));
}

json_t *verb_types_answer(struct analysis *analysis, const struct query *query)
{
    const struct types *types = analysis_types(analysis);
    if (!query->type)
        return list_types(analysis, query);
    /* To list Lua's strings has always been to ask for their text. */
    analysis->shows_contents |= strcmp(query->type, "lua string") == 0;

    json_auto_t *rows = json_array();
    struct instances instances = {analysis, query, depict_find_type(analysis, query->type),
                                  .rows = rows};
    if (instances.type != NO_TYPE)
        inventory_visit(&analysis->inventory, "Listing objects", add_native, &instances);
    for (size_t i = 0; instances.type == NO_TYPE && !instances.count && i < types->managed.count;
         i++) {
        instances.heap = types->managed.items[i];
        instances.heap->visit(instances.heap, add_managed, &instances);
    }
    if (instances.type == NO_TYPE && instances.count == 0)
        return NULL;
    json_t *total = instances.heap ? new_row(query->type, instances.heap->name, instances.count,
                                             instances.bytes)
                                   : depict_native(analysis, instances.type);
    return json_pack("{s[o] sO}", "types", total, "instances", rows);
}

void verb_types_render(const json_t *result)
{
    static const struct column type_columns[] = {
        {"HEAP", "heap", COLUMN_TEXT},         {"OBJECTS", "objects", COLUMN_NUMBER},
        {"BYTES", "bytes", COLUMN_BYTES},      {"HOLDS", "contents", COLUMN_TEXT},
        {"KNOWN BY", "evidence", COLUMN_TEXT}, {"TYPE", "label", COLUMN_TEXT},
    };
    static const struct column instance_columns[] = {
        {"ADDRESS", "start", COLUMN_TEXT},
        {"SIZE", "size", COLUMN_BYTES},
        {"DETAIL", "detail", COLUMN_TEXT},
    };
    const json_t *types = emit_at(result, "types"), *instances = emit_at(result, "instances");
    size_t first = 1;
    emit_for_each(type, types)
        if (strcmp(emit_string_at(type, "heap"), "native") != 0)
            first = 0;
    labels_render_rows(types, "name", type_columns + first, ARRAY_LENGTH(type_columns) - first);
    if (!instances)
        render_rows(NULL, NULL, 0, emit_uint_at(result, "type_count") - json_array_size(types));
    if (json_array_size(types) == 0)
        emit_line("There is no live object.");
    if (!instances)
        return;
    bool has_details = false;
    emit_for_each(instance, instances)
        has_details |= emit_at(instance, "detail") != NULL;
    putchar('\n');
    render_rows(instances, instance_columns, ARRAY_LENGTH(instance_columns) - !has_details,
                emit_uint_at(json_array_get(types, 0), "objects"));
}
