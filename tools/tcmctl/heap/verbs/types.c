/* tcmctl heap types: objects and bytes by type, or the instances of one type. */
#include "tools/tcmctl/heap/verbs/depict.h"

struct instances {
    struct analysis *analysis;
    const struct query *query;
    uint32_t type;
    struct managed_heap *heap; /* that has them, unless they are native */
    json_t *rows;
    uint64_t count;
    uint64_t bytes;
};

static void add_row(json_t *rows, const char *name, const char *heap, uint64_t object_count,
                    uint64_t bytes)
{
    if (object_count == 0)
        return;
    json_t *row = json_pack("{so ss}", "name", emit_string(name), "heap", heap);
    json_object_update_new(row, depict_amount(object_count, bytes));
    json_array_append_new(rows, row);
}

static json_t *list_types(const struct types *types, const struct query *query)
{
    json_t *rows = json_array();
    vector_for_each(type, types->table)
        add_row(rows, type->name, "native", type->object_count, type->bytes);
    vector_for_each(heap, types->managed)
        vector_for_each(class, (*heap)->classes)
            add_row(rows, class->name, (*heap)->name, class->object_count, class->bytes);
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
    instances->bytes += object->bytes;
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
        return list_types(types, query);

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
    json_t *total = json_array();
    add_row(total, query->type, instances.heap ? instances.heap->name : "native", instances.count,
            instances.bytes);
    return json_pack("{so sO}", "types", total, "instances", rows);
}

void verb_types_render(const json_t *result)
{
    static const struct column type_columns[] = {
        {"HEAP", "heap", COLUMN_TEXT},
        {"OBJECTS", "objects", COLUMN_NUMBER},
        {"BYTES", "bytes", COLUMN_BYTES},
        {"TYPE", "name", COLUMN_TEXT},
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
    render_rows(types, type_columns + first, ARRAY_LENGTH(type_columns) - first,
                emit_uint_at(result, "type_count"));
    if (json_array_size(types) == 0)
        emit_line("There is no live object.");
    if (!instances)
        return;
    putchar('\n');
    render_rows(instances, instance_columns,
                ARRAY_LENGTH(instance_columns) - !emit_at(json_array_get(instances, 0), "detail"),
                emit_uint_at(json_array_get(types, 0), "objects"));
}
