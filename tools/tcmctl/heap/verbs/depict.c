#include "tools/tcmctl/heap/verbs/depict.h"

#include "common/human.h"
#include "proto/nearest.h"
#include "tools/tcmctl/heap/names/contents.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/types/languages.h"
#include "tools/tcmctl/heap/verbs/labels.h"

#include <inttypes.h>

static json_t *take_string(char *string)
{
    json_t *taken = emit_string(string);
    free(string);
    return taken;
}

json_t *depict_address(uint64_t address)
{
    return json_sprintf("0x%" PRIx64, address);
}

json_t *depict_amount(uint64_t object_count, uint64_t bytes)
{
    return json_pack("{so so}", "objects", emit_uint(object_count), "bytes", emit_uint(bytes));
}

static void add_labels(json_t *depicted, struct analysis *analysis, const struct object *object)
{
    const struct type *type = types_of(&analysis->types, object->id);
    json_t *preview = labels_preview(analysis, object);
    char *detail = preview ? format_string("\"%s\"", json_string_value(preview))
                           : languages_detail(&analysis->types, object);
    bool is_text = languages_read_text(&analysis->types, object, (char[8]){0}, 8);
    enum contents contents = is_text ? CONTENTS_TEXT
                             : type->evidence <= EVIDENCE_OWNER
                                 ? contents_of(&analysis->inventory, object)
                                 : CONTENTS_UNKNOWN;
    json_object_update_new(depicted, json_pack("{ss ss* so* so*}", "evidence",
                                               types_evidence_name(type->evidence), "contents",
                                               contents_name(contents), "preview", preview,
                                               "detail", detail ? take_string(detail) : NULL));
}

json_t *depict_object(struct analysis *analysis, const struct object *object)
{
    bool is_live = inventory_is_live(&analysis->inventory, object->id);
    const struct types *types = is_live ? analysis_types(analysis) : NULL;
    json_t *depicted =
        json_pack("{so so ss so}", "start", depict_address(object->start), "size",
                  emit_uint(object->bytes), "state", is_live ? "live" : "free", "type",
                  emit_string(is_live ? types_of(types, object->id)->name : NULL));
    if (is_live)
        add_labels(depicted, analysis, object);
    uint64_t sample = inventory_sample(&analysis->inventory, object);
    if (sample)
        json_object_set_new(depicted, "requested_size",
                            emit_uint(field_read(&analysis->image, sample,
                                                 &analysis->descriptor.sample_requested_bytes)));
    return depicted;
}

/* Takes the text. */
static json_t *new_place(const char *kind, struct range range, char *text)
{
    return json_pack("{ss so so so}", "kind", kind, "start", depict_address(range.start), "size",
                     emit_uint(range.end - range.start), "text", take_string(text));
}

static json_t *place_in_object(struct analysis *analysis, uint64_t address)
{
    struct object object;
    if (!inventory_find(&analysis->inventory, address, &object))
        return NULL;
    json_t *place = depict_object(analysis, &object);
    const char *type = json_string_value(emit_at(place, "type"));
    json_object_update_new(
        place, json_pack("{ss so so}", "kind", "object", "offset",
                         emit_uint(address - object.start), "text",
                         take_string(format_string("%s at 0x%" PRIx64 " +%" PRIu64,
                                                   type ? type : "a free object", object.start,
                                                   address - object.start))));
    return place;
}

static json_t *place_in_span(struct analysis *analysis, uint64_t address)
{
    const struct heap_span *span = inventory_span_at(&analysis->inventory, address);
    if (!span)
        return NULL;
    struct range range = {span->start, span->end};
    if (span->kind == SPAN_KIND_METADATA || span->kind == SPAN_KIND_OBJECTS)
        return new_place("allocator", range,
                         format_string(span->kind == SPAN_KIND_METADATA
                                           ? "libtcm's own lists"
                                           : "the unused end of a span of objects"));
    json_t *place = new_place("free_pages", range,
                              format_string("free pages%s", span->kind == SPAN_KIND_RELEASED
                                                                ? " that the kernel has"
                                                                : " of the heap"));
    json_object_set_new(place, "state", json_string("free"));
    return place;
}

static json_t *place_in_stack(const struct stack *stack, uint64_t address)
{
    bool is_tls = range_contains(stack->tls, address);
    if (!is_tls && !range_contains(stack->range, address))
        return NULL;
    if (stack->state != STACK_LIVE)
        return new_place("dead_stack", stack->range, format_string("the stack of an ended thread"));

    uint32_t id = stack->thread ? stack->thread->id : stack->own_id;
    const char *part = range_contains(stack_dead_part(stack), address) ? "unused stack" : "stack";
    json_t *place = new_place(is_tls ? "tls" : "stack", is_tls ? stack->tls : stack->range,
                              format_string("the %s of thread %u", is_tls ? "TLS" : part, id));
    json_object_set_new(place, "tid", emit_uint(id));
    return place;
}

static json_t *place_in_module(struct analysis *analysis, uint64_t address)
{
    struct module *module = module_at(&analysis->image, address);
    if (!module)
        return NULL;
    bool is_global = image_region_at(&analysis->image, address)->is_writable;
    CLEANUP(cleanup_free) char *name = module_name_address(&analysis->image, module, address);
    json_t *place =
        new_place(is_global ? "global" : "module", (struct range){module->start, module->end},
                  format_string("%s %s", is_global ? "the global" : "the code or constant", name));
    json_object_set_new(place, "module", emit_string(module->path));
    return place;
}

static json_t *place_in_managed(struct managed_heap *heap, uint64_t address, bool may_walk)
{
    struct managed_object object;
    if (!heap->find(heap, address, may_walk, &object))
        return NULL;
    const char *class = heap->classes.items[object.class_index].name;
    CLEANUP(cleanup_free) char *kind = format_string("%s_object", heap->name);
    json_t *place = new_place(kind, (struct range){object.start, object.start + object.bytes},
                              format_string("%s object %s at 0x%" PRIx64 " +%" PRIu64, heap->title,
                                            class, object.start, address - object.start));
    json_object_set_new(place, "type", emit_string(class));
    return place;
}

static json_t *place_in_mapping(struct analysis *analysis, uint64_t address)
{
    const struct region *region = image_region_at(&analysis->image, address);
    if (!region)
        return json_pack("{ss ss}", "kind", "unmapped", "text", "unmapped memory");
    vector_for_each(range, analysis->inventory.own_ranges)
        if (range_contains(*range, address))
            return new_place("allocator", *range, format_string("libtcm's own records"));
    return new_place("mapping", (struct range){region->start, region->end},
                     region->path ? format_string("a mapping of %s", region->path)
                                  : format_string("an anonymous mapping"));
}

static json_t *find_place(struct analysis *analysis, uint64_t address, bool may_walk)
{
    json_t *place;
    if ((place = place_in_object(analysis, address)) || (place = place_in_span(analysis, address)))
        return place;
    vector_for_each(stack, analysis_stacks(analysis)->all)
        if ((place = place_in_stack(stack, address)))
            return place;
    if ((place = place_in_module(analysis, address)))
        return place;
    vector_for_each(heap, analysis_types(analysis)->managed)
        if ((place = place_in_managed(*heap, address, may_walk)))
            return place;
    return place_in_mapping(analysis, address);
}

json_t *depict_place(struct analysis *analysis, uint64_t address)
{
    return find_place(analysis, address, true);
}

json_t *depict_holder(struct analysis *analysis, const struct pointer *pointer,
                      const struct register_place *place)
{
    json_t *holder = pointer->at ? find_place(analysis, pointer->at, false)
                                 : json_pack("{ss so so}", "kind", "register", "tid",
                                             emit_uint(place->thread->id), "text",
                                             json_sprintf("the %s register of thread %u",
                                                          place->name, place->thread->id));
    json_object_update_new(
        holder,
        json_pack("{so so sb}", "at", pointer->at ? depict_address(pointer->at) : json_null(),
                  "value", depict_address(pointer->value), "doubtful", pointer->is_doubtful));
    return holder;
}

json_t *depict_target(struct analysis *analysis, const struct pointer *pointer)
{
    json_t *target = find_place(analysis, pointer->value, false);
    json_object_update_new(target, json_pack("{so so sb}", "at", depict_address(pointer->at),
                                             "value", depict_address(pointer->value), "doubtful",
                                             pointer->is_doubtful));
    return target;
}

static uint32_t type_called(const struct types *types, const char *name, struct nearest *nearest)
{
    for (uint32_t type = NO_TYPE + 1; type < types->table.count; type++) {
        if (types->table.items[type].object_count == 0)
            continue;
        if (strcmp(types->table.items[type].name, name) == 0)
            return type;
        nearest_offer(nearest, types->table.items[type].name);
    }
    return NO_TYPE;
}

uint32_t depict_find_type(struct analysis *analysis, const char *name)
{
    struct nearest nearest = {.typed = name};
    uint32_t type = type_called(analysis_types(analysis), name, &nearest);
    /* Scripts have it from the time when these objects had no better name. */
    if (type == NO_TYPE && strncmp(name, "untyped ", strlen("untyped ")) == 0) {
        analysis_forget_names(analysis);
        nearest = (struct nearest){.typed = name};
        type = type_called(&analysis->types, name, &nearest);
    }
    if (type != NO_TYPE)
        return type;
    if (nearest.name)
        image_fail(&analysis->image, "no object has the type '%s'; did you mean '%s'?", name,
                   nearest.name);
    else
        image_fail(&analysis->image, "no object has the type '%s'; 'tcmctl heap types' lists them",
                   name);
    return NO_TYPE;
}

bool depict_find_live(struct analysis *analysis, uint64_t address, struct object *object)
{
    if (inventory_find(&analysis->inventory, address, object) &&
        inventory_is_live(&analysis->inventory, object->id))
        return true;
    json_auto_t *place = depict_place(analysis, address);
    image_fail(&analysis->image,
               "0x%" PRIx64
               " is in no live object, but in %s; 'tcmctl heap refs' takes any address",
               address, emit_string_at(place, "text"));
    return false;
}

void render_rows(const json_t *rows, const struct column columns[], size_t column_count,
                 uint64_t total_count)
{
    if (json_array_size(rows) > 0)
        emit_table(rows, columns, column_count);
    if (total_count > json_array_size(rows))
        emit_line("... and %" PRIu64 " more; --limit shows them",
                  total_count - json_array_size(rows));
}

char *render_amount(const json_t *amount)
{
    uint64_t count = emit_uint_at(amount, "objects");
    return format_string("%" PRIu64 " object%s (%s)", count, count == 1 ? "" : "s",
                         human_bytes(emit_uint_at(amount, "bytes")).text);
}
