/* tcmctl heap diff: what grew between two looks, by type, and for each by what holds it and where
 * it was allocated. The two meet by names alone, so they may be of different runs. */
#include "common/human.h"
#include "tools/tcmctl/heap/names/holders.h"
#include "tools/tcmctl/heap/verbs/depict.h"
#include "tools/tcmctl/heap/verbs/labels.h"

#include <inttypes.h>

enum {
    MAX_PART_COUNT = 3
};

static json_int_t number_at(const json_t *row, const char *key)
{
    return json_integer_value(emit_at(row, key));
}

/* Adds to the row of that key, which starts as `first`. Takes that, and returns the row. */
static json_t *add_to(json_t *rows, const char *key, json_t *first, json_int_t object_count,
                      json_int_t bytes)
{
    json_auto_t *valid_key = emit_string(key);
    json_t *row = json_object_get(rows, json_string_value(valid_key));
    if (row)
        json_decref(first);
    else
        json_object_set_new(rows, json_string_value(valid_key), row = first);
    json_object_set_new(row, "objects", json_integer(number_at(row, "objects") + object_count));
    json_object_set_new(row, "bytes", json_integer(number_at(row, "bytes") + bytes));
    return row;
}

/* Held so that no sum of a damaged heap's figures can overflow. */
static json_int_t signed_by(int sign, uint64_t figure)
{
    return sign * (json_int_t)MIN(figure, 1ULL << 47);
}

static json_t *add_type(json_t *rows, const struct type *type, int sign)
{
    json_t *first =
        json_pack("{so si si ss s{} s{}}", "name", emit_string(type->name), "objects", 0, "bytes",
                  0, "evidence", types_evidence_name(type->evidence), "holders", "allocated_by");
    return add_to(rows, type->name, first, signed_by(sign, type->object_count),
                  signed_by(sign, type->bytes));
}

static void add_sites(json_t *row, const struct sites *sites, uint32_t type, int sign)
{
    json_auto_t *listed = labels_sites(sites, type, SIZE_MAX);
    emit_for_each(site, listed) {
        json_int_t bytes = signed_by(sign, emit_uint_at(site, "bytes"));
        json_object_del(site, "bytes");
        json_object_del(site, "samples");
        json_object_del(add_to(emit_at(row, "allocated_by"), emit_string_at(site, "text"),
                               json_incref(site), 0, bytes),
                        "objects");
    }
}

static void add_chain(json_t *row, struct analysis *analysis, const struct holders *holders,
                      const struct chain *chain, int sign)
{
    CLEANUP(cleanup_free) char *text = NULL;
    json_t *links = json_array();
    for (size_t i = 1; i < MAX_CHAIN_LENGTH && chain->links[i] != NO_TYPE; i++) {
        const char *name = holders_link_name(holders, &analysis->types, chain->links[i]);
        CLEANUP(cleanup_free) char *nearer = text;
        text = format_string("%s%s%s", nearer ?: "", nearer ? " < " : "", name);
        json_array_append_new(links, emit_string(name));
    }
    uint64_t example = inventory_object(&analysis->inventory, chain->example_id).start;
    json_t *first = json_pack("{so so so*}", "name", emit_string(text ?: ""), "chain", links,
                              "example", sign > 0 ? depict_address(example) : NULL);
    add_to(emit_at(row, "holders"), text ?: "", first, signed_by(sign, chain->object_count),
           signed_by(sign, chain->bytes));
}

/* `rows` is an object, by the names of types. */
static void add_look(json_t *rows, struct analysis *analysis, int sign)
{
    const struct types *types = analysis_types(analysis);
    CLEANUP(cleanup_free) json_t **row_of = array_new(types->table.count, sizeof *row_of);
    for (uint32_t type = NO_TYPE + 1; type < types->table.count; type++) {
        if (types->table.items[type].object_count == 0)
            continue;
        row_of[type] = add_type(rows, &types->table.items[type], sign);
        add_sites(row_of[type], analysis_sites(analysis), type, sign);
    }
    vector_for_each(heap, types->managed)
        vector_for_each(class, (*heap)->classes)
            add_type(rows, class, sign);

    CLEANUP(graph_free) struct graph graph;
    graph_build(&graph, types, analysis_stacks(analysis));
    CLEANUP(holders_free) struct holders holders;
    holders_find(&holders, &graph, types, analysis_stacks(analysis));
    vector_for_each(chain, holders.chains)
        if (chain->object_count > 0)
            add_chain(row_of[chain->links[0]], analysis, &holders, chain, sign);
}

/* The rows that changed, with the largest growth first. */
static json_t *list_changes(json_t *rows)
{
    json_t *changes = json_array(), *row;
    const char *key;
    json_object_foreach(rows, key, row)
        if (number_at(row, "bytes") != 0 || number_at(row, "objects") != 0)
            json_array_append(changes, row);
    emit_sort(changes, "bytes", true);
    return changes;
}

/* Keeps the few parts that account for a type's change. Chance alone makes others differ. */
static void choose_parts(json_t *row, const char *key)
{
    json_auto_t *all = list_changes(emit_at(row, key));
    json_int_t whole = number_at(row, "bytes");
    if (whole < 0)
        emit_sort(all, "bytes", false);
    json_t *chosen = json_array();
    emit_for_each(part, all)
        if (part_index < MAX_PART_COUNT && whole != 0 &&
            (double)number_at(part, "bytes") / (double)whole >= 0.05)
            json_array_append(chosen, part);
    json_object_set_new(row, key, chosen);
}

static json_t *depict_changes(json_t *rows, size_t limit)
{
    json_t *changes = list_changes(rows);
    json_int_t object_count = 0, bytes = 0;
    emit_for_each(row, changes) {
        object_count += number_at(row, "objects");
        bytes += number_at(row, "bytes");
        choose_parts(row, "holders");
        choose_parts(row, "allocated_by");
    }
    size_t count = json_array_size(changes);
    while (json_array_size(changes) > limit)
        json_array_remove(changes, json_array_size(changes) - 1);
    return json_pack("{sI sI so so}", "objects", object_count, "bytes", bytes, "types", changes,
                     "type_count", emit_uint(count));
}

static void compare_sources(struct image *newer, const struct image *older)
{
    for (size_t i = 0, count = older->warnings.count; i < count; i++)
        image_warn(newer, "%s", older->warnings.items[i]);
    if (strcmp(older->name, newer->name) != 0)
        image_warn(newer, "%s is of %s and %s of %s, which are different programs", older->title,
                   older->name, newer->title, newer->name);
    else if (newer->taken_at_ms && older->taken_at_ms > newer->taken_at_ms)
        image_warn(newer,
                   "%s was taken after %s, so growth shows as loss; give the older one first",
                   older->title, newer->title);
}

json_t *verb_diff_answer(struct analysis *analysis, const struct query *query)
{
    json_auto_t *rows = json_object();
    add_look(rows, analysis, 1);
    struct analysis *older = query->older;
    json_object_update(analysis_site_decisions(older), analysis_site_decisions(analysis));
    add_look(rows, older, -1);

    compare_sources(&analysis->image, &older->image);
    json_t *result = depict_changes(rows, query->wants_all_types ? SIZE_MAX : query->limit);
    uint64_t from_ms = older->image.taken_at_ms, to_ms = analysis->image.taken_at_ms;
    json_object_set_new(result, "elapsed_ms",
                        from_ms && to_ms >= from_ms ? emit_uint(to_ms - from_ms) : json_null());
    return result;
}

static struct human signed_bytes(const json_t *row)
{
    json_int_t bytes = number_at(row, "bytes");
    struct human human;
    snprintf(human.text, sizeof human.text, "%c%.40s", bytes < 0 ? '-' : '+',
             human_bytes((uint64_t)llabs(bytes)).text);
    return human;
}

static void render_parts(const json_t *parts, const char *verb, const char *key)
{
    emit_for_each(part, parts)
        emit_line("%24s%s %s%s%s%s", "", verb, emit_string_at(part, key),
                  json_array_size(parts) > 1 ? " (" : "",
                  json_array_size(parts) > 1 ? signed_bytes(part).text : "",
                  json_array_size(parts) > 1 ? ")" : "");
}

void verb_diff_render(const json_t *result)
{
    const json_t *types = emit_at(result, "types"), *elapsed = emit_at(result, "elapsed_ms");
    if (json_array_size(types) == 0) {
        emit_line("Nothing has changed.");
        return;
    }
    emit_line("%s and %+" JSON_INTEGER_FORMAT " objects%s%s", signed_bytes(result).text,
              number_at(result, "objects"), json_is_integer(elapsed) ? " in " : "",
              json_is_integer(elapsed) ? human_duration(emit_uint_at(result, "elapsed_ms")).text
                                       : "");
    putchar('\n');
    emit_line("%10s %9s  %s", "BYTES", "OBJECTS", "TYPE");
    emit_for_each(row, types) {
        emit_line("%10s %+9" JSON_INTEGER_FORMAT "  %s", signed_bytes(row).text,
                  number_at(row, "objects"), emit_string_at(row, "name"));
        render_parts(emit_at(row, "holders"), "held by", "name");
        render_parts(emit_at(row, "allocated_by"), "allocated by", "text");
    }
    render_rows(NULL, NULL, 0, emit_uint_at(result, "type_count") - json_array_size(types));
}
