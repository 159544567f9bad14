/* tcmctl heap path: the shortest chain of pointers from a root to an object. */
#include "tools/tcmctl/heap/verbs/depict.h"

#include <inttypes.h>

/* The graph knows only that there is a pointer. This finds it again, a firm one if possible. */
struct link {
    struct register_place current;
    struct register_place place;
    struct pointer pointer;
};

static void offer_link(const struct pointer *pointer, void *context)
{
    struct link *link = context;
    if (!link->pointer.value || (link->pointer.is_doubtful && !pointer->is_doubtful)) {
        link->pointer = *pointer;
        link->place = link->current;
    }
}

/* From `source`, or from the roots if that is NULL. */
static struct link find_link(struct analysis *analysis, const struct object *source,
                             uint32_t target)
{
    struct link link = {0};
    struct object object = inventory_object(&analysis->inventory, target);
    struct scan scan = {&analysis->inventory, offer_link, &link,
                        .wanted = {object.start, object.start + object.bytes}};
    if (source)
        types_scan(&analysis->types, &scan, source);
    else
        roots_scan(&scan, analysis_stacks(analysis), &link.current);
    return link;
}

/* A path longer than the limit keeps its two ends. */
static json_t *depict_steps(struct analysis *analysis, const uint32_t *nodes, size_t length,
                            size_t limit)
{
    json_t *steps = json_array();
    for (size_t i = 0; i < length; i++) {
        if (length > limit && i == limit / 2)
            i += length - limit;
        struct object object = inventory_object(&analysis->inventory, nodes[i]);
        json_t *step = depict_object(analysis, &object);
        json_object_set_new(step, "step", emit_uint(i + 1));
        if (i + 1 < length) {
            struct link link = find_link(analysis, &object, nodes[i + 1]);
            json_object_set_new(step, "offset", emit_uint(link.pointer.at - object.start));
            json_object_set_new(step, "doubtful", json_boolean(link.pointer.is_doubtful));
        }
        json_array_append_new(steps, step);
    }
    return steps;
}

json_t *verb_path_answer(struct analysis *analysis, const struct query *query)
{
    struct object object;
    if (!depict_find_live(analysis, query->address, &object))
        return NULL;
    const struct graph *graph = analysis_graph(analysis);
    if (graph->reach[object.id] == REACH_NONE)
        return json_pack("{sb sn si s[]}", "reachable", false, "root", "length", 0, "path");

    size_t length;
    CLEANUP(cleanup_free) uint32_t *nodes = graph_path(graph, object.id, &length);
    struct link link = find_link(analysis, NULL, nodes[0]);
    return json_pack("{sb so so so}", "reachable", true, "root",
                     depict_holder(analysis, &link.pointer, &link.place), "length",
                     emit_uint(length), "path",
                     depict_steps(analysis, nodes, length, query->limit));
}

static const char *doubt_about(const json_t *link)
{
    return json_is_true(emit_at(link, "doubtful")) ? " (doubtful)" : "";
}

void verb_path_render(const json_t *result)
{
    if (!json_is_true(emit_at(result, "reachable"))) {
        emit_line(emit_uint_at(result, "source.missing_bytes")
                      ? "No root in what is left of the core leads to this object."
                      : "No root leads to this object: it has leaked.");
        return;
    }
    emit_line("%s%s", emit_string_at(result, "root.text"), doubt_about(emit_at(result, "root")));
    uint64_t expected = 1;
    emit_for_each(step, emit_at(result, "path")) {
        if (emit_uint_at(step, "step") != expected)
            emit_line("  ... %" PRIu64 " more; --limit shows them",
                      emit_uint_at(step, "step") - expected);
        expected = emit_uint_at(step, "step") + 1;
        char field[48] = "";
        if (emit_at(step, "offset"))
            snprintf(field, sizeof field, ", at +%" PRIu64 "%s", emit_uint_at(step, "offset"),
                     doubt_about(step));
        const char *detail = emit_string_at(step, "detail");
        emit_line("  -> %s  %s%s%s%s", emit_string_at(step, "start"), emit_string_at(step, "type"),
                  *detail ? " " : "", detail, field);
    }
}
