#include "tools/tcmctl/heap/types/types.h"

#include <inttypes.h>

enum {
    MIN_NOTED_SPARE_BYTES = 64
};

uint32_t types_intern(struct types *types, const char *name, const struct language *language)
{
    for (uint64_t key = hash_bytes(name, strlen(name));; key++) {
        uint64_t *type = word_map_at(&types->by_name, key);
        if (*type == NO_TYPE) {
            *type = types->table.count;
            vector_push(types->table,
                        (struct type){must(strdup(name)), .language = language,
                                      .evidence = language ? language->evidence : EVIDENCE_NONE});
        }
        if (strcmp(types->table.items[*type].name, name) == 0)
            return (uint32_t)*type;
    }
}

uint32_t types_intern_guess(struct types *types, const char *name, enum evidence evidence)
{
    uint32_t index = types_intern(types, name, NULL);
    struct type *type = &types->table.items[index];
    type->evidence = MAX(type->evidence, evidence);
    return index;
}

uint32_t types_intern_shape(struct types *types, const char *shape, uint64_t bytes)
{
    CLEANUP(cleanup_free)
    char *name =
        bytes > types->inventory->largest_class_bytes
            ? format_string("%s block", shape ?: "untyped")
            : format_string("%s%s %" PRIu64 " B", shape ?: "untyped", shape ? "," : "", bytes);
    uint32_t index = types_intern_guess(types, name, shape ? EVIDENCE_CONTENTS : EVIDENCE_NONE);
    types->table.items[index].shape = shape;
    return index;
}

uint64_t types_member_offset(const struct types *types, uint32_t type, uint64_t offset)
{
    vector_for_each(array, types->table.items[type].arrays)
        if (offset >= array->start && offset < array->end)
            offset = array->start + (offset - array->start) % array->element_bytes;
    return offset;
}

void types_name_member(struct types *types, uint32_t type, uint64_t offset, const char *name)
{
    if (offset <= UINT16_MAX)
        *word_map_at(&types->member_names, (uint64_t)type << 16 | offset) = (uintptr_t)name;
}

const char *types_member_name(const struct types *types, uint32_t type, uint64_t offset)
{
    return offset <= UINT16_MAX
               ? (const char *)word_map_get(&types->member_names, (uint64_t)type << 16 | offset)
               : NULL;
}

const char *types_evidence_name(enum evidence evidence)
{
    static const char *const names[] = {
        [EVIDENCE_NONE] = "size",
        [EVIDENCE_CONTENTS] = "contents",
        [EVIDENCE_ALLOCATION] = "allocation",
        [EVIDENCE_OWNER] = "owner",
        [EVIDENCE_DEBUG_INFO] = "debug_info",
        [EVIDENCE_VTABLE] = "vtable",
        [EVIDENCE_RUNTIME] = "runtime",
    };
    return names[evidence];
}

void types_note_filled(struct types *types, const struct object *object, uint64_t filled_bytes)
{
    /* There may be millions, and a small one hides little. */
    if (filled_bytes >= object->bytes || object->bytes - filled_bytes < MIN_NOTED_SPARE_BYTES)
        return;
    *word_map_at(&types->filled_bytes, object->id) = filled_bytes + 1;
    types_of(types, object->id)->is_partly_filled = true;
}

void types_scan(const struct types *types, const struct scan *scan, const struct object *object)
{
    const struct type *type = types_of(types, object->id);
    uint64_t noted = type->is_partly_filled ? word_map_get(&types->filled_bytes, object->id) : 0;
    scan_object(scan, object, type->doubtful_words, noted ? noted - 1 : object->bytes);
}

struct filter {
    const struct types *types;
    enum evidence best;
    object_fn *visit;
    void *context;
};

static bool has_weak_name(const struct heap_span *span, void *context)
{
    const struct filter *filter = context;
    for (uint32_t id = span->first_id; id < span->first_id + span->object_count; id++)
        if (types_of(filter->types, id)->evidence <= filter->best)
            return true;
    return false;
}

static void visit_if_weak(const struct object *object, void *context)
{
    const struct filter *filter = context;
    if (types_of(filter->types, object->id)->evidence <= filter->best)
        filter->visit(object, filter->context);
}

void types_visit_up_to(const struct types *types, enum evidence best, object_fn *visit,
                       void *context)
{
    inventory_visit_spans(types->inventory, "Naming objects", has_weak_name, visit_if_weak,
                          &(struct filter){types, best, visit, context});
}
