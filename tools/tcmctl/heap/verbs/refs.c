/* tcmctl heap refs: what points to an object, and what it points to. For a free object the first
 * are its dangling pointers. Any other address counts as one word. */
#include "tools/tcmctl/heap/verbs/depict.h"

#include <inttypes.h>

struct collector {
    struct analysis *analysis;
    struct scan scan;
    size_t limit;
    struct register_place place;
    json_t *rows;
    uint64_t count;
};

static void add_incoming(const struct pointer *pointer, void *context)
{
    struct collector *collector = context;
    if (!range_contains(collector->scan.wanted, pointer->at) &&
        collector->count++ < collector->limit)
        json_array_append_new(collector->rows,
                              depict_holder(collector->analysis, pointer, &collector->place));
}

static void search_object(const struct object *object, void *context)
{
    const struct collector *collector = context;
    types_scan(&collector->analysis->types, &collector->scan, object);
}

static void add_outgoing(const struct pointer *pointer, void *context)
{
    struct collector *collector = context;
    if (!image_region_at(&collector->analysis->image, pointer->value) ||
        collector->count++ >= collector->limit)
        return;
    json_array_append_new(collector->rows, depict_target(collector->analysis, pointer));
}

static void begin(struct collector *collector, pointer_fn *found, struct range wanted)
{
    collector->scan =
        (struct scan){&collector->analysis->inventory, found, collector, .wanted = wanted};
    collector->rows = json_array();
}

json_t *verb_refs_answer(struct analysis *analysis, const struct query *query)
{
    const struct inventory *inventory = &analysis->inventory;
    const struct types *types = analysis_types(analysis);
    struct object object;
    bool is_object = inventory_find(inventory, query->address, &object);
    struct range range = is_object ? (struct range){object.start, object.start + object.bytes}
                                   : (struct range){query->address, query->address + 1};

    struct collector in = {analysis, .limit = query->limit}, out = in;
    begin(&in, add_incoming, range);
    roots_scan(&in.scan, analysis_stacks(analysis), &in.place);
    inventory_visit(inventory, "Finding pointers", search_object, &in);

    begin(&out, add_outgoing, (struct range){IMAGE_PAGE_BYTES, INT64_MAX});
    if (is_object)
        types_scan(types, &out.scan, &object);
    else if (query->address % WORD_BYTES == 0)
        scan_range(&out.scan, (struct range){query->address, query->address + WORD_BYTES}, 0);
    return json_pack("{so so so so so}", "target", depict_place(analysis, query->address),
                     "incoming", in.rows, "incoming_count", emit_uint(in.count), "outgoing",
                     out.rows, "outgoing_count", emit_uint(out.count));
}

static void render_pointers(const char *heading, const json_t *rows, uint64_t count)
{
    putchar('\n');
    emit_line("%s: %" PRIu64, heading, count);
    emit_for_each(row, rows)
        emit_line("  %14s  %s%s", emit_string_at(row, "at"), emit_string_at(row, "text"),
                  json_is_true(emit_at(row, "doubtful")) ? " (doubtful)" : "");
    render_rows(NULL, NULL, 0, count - json_array_size(rows));
}

void verb_refs_render(const json_t *result)
{
    emit_line("%s", emit_string_at(result, "target.text"));
    render_pointers("Pointers to it", emit_at(result, "incoming"),
                    emit_uint_at(result, "incoming_count"));
    render_pointers("Pointers in it", emit_at(result, "outgoing"),
                    emit_uint_at(result, "outgoing_count"));
}
