#include "tools/tcmctl/heap/verbs/depict.h"

#include "common/human.h"
#include "proto/nearest.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/types/languages.h"

#include <inttypes.h>

enum {
    MAX_FRAME_COUNT = 256
};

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

json_t *depict_object(struct analysis *analysis, const struct object *object)
{
    bool is_live = inventory_is_live(&analysis->inventory, object->id);
    const struct types *types = is_live ? analysis_types(analysis) : NULL;
    json_t *depicted =
        json_pack("{so so ss so}", "start", depict_address(object->start), "size",
                  emit_uint(object->bytes), "state", is_live ? "live" : "free", "type",
                  emit_string(is_live ? types_of(types, object->id)->name : NULL));
    char *detail = is_live ? languages_detail(types, object) : NULL;
    if (detail)
        json_object_set_new(depicted, "detail", take_string(detail));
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

json_t *depict_allocation(struct analysis *analysis, const struct object *object)
{
    struct image *image = &analysis->image;
    const struct descriptor *layout = &analysis->descriptor;
    uint64_t stack = inventory_call_stack(&analysis->inventory, object);
    if (!stack)
        return NULL;
    json_t *frames = json_array();
    uint64_t depth = MIN(field_read(image, stack, &layout->stack_depth), MAX_FRAME_COUNT);
    for (uint64_t i = 0; i < depth; i++) {
        uint64_t address = field_read(image, stack + i * WORD_BYTES, &layout->stack_frames);
        /* A return address may be the first of the next function. */
        struct module *module = module_at(image, address - 1);
        json_array_append_new(
            frames, json_pack("{so so}", "address", depict_address(address), "text",
                              module ? take_string(module_name_address(image, module, address - 1))
                                     : depict_address(address)));
    }
    return frames;
}

uint32_t depict_find_type(struct analysis *analysis, const char *name)
{
    const struct types *types = analysis_types(analysis);
    struct nearest nearest = {.typed = name};
    for (uint32_t type = NO_TYPE + 1; type < types->table.count; type++) {
        if (strcmp(types->table.items[type].name, name) == 0)
            return type;
        nearest_offer(&nearest, types->table.items[type].name);
    }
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

void render_allocation(const json_t *frames, int indent)
{
    emit_for_each(frame, frames)
        emit_line("%*s%-13s%s", indent, "", frame_index == 0 ? "allocated by" : "",
                  emit_string_at(frame, "text"));
}

char *render_amount(const json_t *amount)
{
    uint64_t count = emit_uint_at(amount, "objects");
    return format_string("%" PRIu64 " object%s (%s)", count, count == 1 ? "" : "s",
                         human_bytes(emit_uint_at(amount, "bytes")).text);
}
