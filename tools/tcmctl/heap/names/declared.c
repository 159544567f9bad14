#include "tools/tcmctl/heap/names/declared.h"

#include "proto/units.h"
#include "tools/tcmctl/heap/model/roots.h"
#include "tools/tcmctl/heap/names/declarations.h"
#include "tools/tcmctl/heap/source/module.h"

#define UNNAMED UINT32_MAX

enum {
    CHECKED_ELEMENT_COUNT = 8,
    /* So many of a structure are an array, and not something larger that begins with one. */
    SURE_ELEMENT_COUNT = 32,
    /* An array's length is sought this near its pointer. */
    LENGTH_REACH_BYTES = 24,
    MAX_INNER_ARRAY_COUNT = 64,
    DROP_STEP = 1 << 18,
};

struct typed_memory {
    uint64_t start;
    uint32_t count;
    uint32_t type; /* that its members' names are filed under, or NO_TYPE */
    struct declaration *declaration;
    uint64_t tail_bytes; /* the room that its open-ended array has, if that holds pointers */
};

struct walker {
    struct types *types;
    const struct inventory *inventory;
    struct declarations declarations;
    struct word_map seen_variables;
    struct word_map seen_types;
    uint8_t *is_seen; /* by id */
    VECTOR(struct typed_memory) pending;
    uint64_t steps_left; /* damaged information can make members overlap without end */
};

typedef void slot_fn(struct walker *walker, uint64_t slot, struct declaration *pointer,
                     const char *name, void *context);

/* Calls `visit` for each pointer in it, with the name of the outermost member that it lies in. */
static void for_each_slot(struct walker *walker, struct declaration *declaration, uint64_t address,
                          const char *name, slot_fn *visit, void *context)
{
    if (!declaration->has_pointers || walker->steps_left == 0)
        return;
    walker->steps_left--;
    if (declaration->kind == DECLARED_POINTER)
        visit(walker, address, declaration, name, context);
    vector_for_each(member, declaration->members)
        for_each_slot(walker, member->declaration, address + member->offset, name ?: member->name,
                      visit, context);
    for (uint64_t at = 0;
         declaration->kind == DECLARED_ARRAY && at < declaration->bytes && walker->steps_left > 0;
         at += declaration->inner->bytes)
        for_each_slot(walker, declaration->inner, address + at, name, visit, context);
}

struct verdict {
    uint64_t sound_count;
    uint64_t wild_count;
};

static void judge_slot(struct walker *walker, uint64_t slot, struct declaration *pointer,
                       const char *name, void *context)
{
    (void)name;
    struct verdict *verdict = context;
    struct image *image = walker->inventory->image;
    uint64_t value = image_word(image, slot);
    /* A void pointer may hold a number. */
    if (value == 0 || declarations_target(&walker->declarations, pointer)->bytes == 0)
        return;
    ++*(image_region_at(image, value) ? &verdict->sound_count : &verdict->wild_count);
}

/* Some members may never have been set. */
static bool looks_like(struct walker *walker, struct declaration *declaration, uint64_t start,
                       uint64_t count)
{
    struct verdict verdict = {0};
    for (uint64_t i = 0; i < MIN(count, CHECKED_ELEMENT_COUNT); i++)
        for_each_slot(walker, declaration, start + i * declaration->bytes, NULL, judge_slot,
                      &verdict);
    return verdict.wild_count <= verdict.sound_count;
}

/* How many elements are in use, by a vector's end or by a number near the pointer; else 0. */
static uint64_t stated_count(const struct walker *walker, uint64_t slot, uint64_t start,
                             uint64_t element_bytes, uint64_t bytes)
{
    struct image *image = walker->inventory->image;
    uint64_t used_bytes = image_word(image, slot + WORD_BYTES) - start;
    if (used_bytes > 0 && used_bytes <= bytes && used_bytes % element_bytes == 0)
        return used_bytes / element_bytes;
    for (uint64_t at = slot - LENGTH_REACH_BYTES; at < slot + WORD_BYTES + LENGTH_REACH_BYTES;
         at += 4) {
        uint64_t count = image_number(image, at, 4);
        if (count > 1 && count <= bytes / element_bytes &&
            inventory_rounded_bytes(walker->inventory, count * element_bytes) == bytes)
            return count;
    }
    return 0;
}

/* As that of an intrusive list does, which lies at the start of something larger. */
static bool links_to_itself(struct walker *walker, const struct declaration *structure)
{
    vector_for_each(member, structure->members)
        if (member->declaration->kind == DECLARED_POINTER &&
            declarations_target(&walker->declarations, member->declaration) == structure)
            return true;
    return false;
}

/* 0 unless the object is an array of them. */
static uint64_t element_count(struct walker *walker, const struct declaration *element,
                              uint64_t slot, uint64_t start, uint64_t bytes)
{
    uint64_t room = bytes / element->bytes;
    uint64_t stated = room > 1 ? stated_count(walker, slot, start, element->bytes, bytes) : 0;
    if (element->kind == DECLARED_POINTER)
        return stated ?: room;
    return links_to_itself(walker, element) ? 0 : stated ?: room >= SURE_ELEMENT_COUNT ? room : 0;
}

static uint32_t type_of(struct walker *walker, struct declaration *declaration, bool is_array)
{
    uint32_t *type = &declaration->types[is_array];
    if (*type == NO_TYPE) {
        CLEANUP(cleanup_free) char *name = declarations_name(&walker->declarations, declaration);
        CLEANUP(cleanup_free) char *whole = format_string("%s%s", name ?: "", is_array ? "[]" : "");
        *type = name ? types_intern_guess(walker->types, whole, EVIDENCE_DEBUG_INFO) : UNNAMED;
    }
    return *type;
}

/* The element of its open-ended array, if that leads anywhere. */
static struct declaration *tail_element(const struct declaration *structure)
{
    struct declaration *element =
        structure->tail.declaration ? structure->tail.declaration->inner : NULL;
    return element && element->has_pointers && element->bytes > 0 ? element : NULL;
}

static void note_arrays(struct walker *walker, struct type *type,
                        const struct declaration *declaration, uint64_t offset)
{
    if (!declaration->has_pointers || type->arrays.count >= MAX_INNER_ARRAY_COUNT ||
        walker->steps_left == 0)
        return;
    walker->steps_left--;
    if (declaration->kind == DECLARED_ARRAY && declaration->inner->bytes > 0) {
        vector_push(type->arrays, (struct inner_array){offset, offset + declaration->bytes,
                                                       declaration->inner->bytes});
        note_arrays(walker, type, declaration->inner, offset);
    }
    vector_for_each(member, declaration->members)
        note_arrays(walker, type, member->declaration, offset + member->offset);
}

/* So that all the elements of an array are one owner. */
static void note_layout(struct walker *walker, uint32_t index, const struct declaration *structure)
{
    if (!word_map_add(&walker->seen_types, index))
        return;
    struct type *type = &walker->types->table.items[index];
    const struct declaration *element = tail_element(structure);
    if (element && type->evidence == EVIDENCE_DEBUG_INFO) {
        vector_push(type->arrays,
                    (struct inner_array){structure->tail.offset, UINT64_MAX, element->bytes});
        note_arrays(walker, type, element, structure->tail.offset);
    }
    note_arrays(walker, type, structure, 0);
}

static void follow_slot(struct walker *walker, uint64_t slot, struct declaration *pointer,
                        const char *name, void *context)
{
    const struct typed_memory *holder = context;
    const struct inventory *inventory = walker->inventory;
    uint64_t start = image_word(inventory->image, slot);
    struct object object;
    if (!inventory_find(inventory, start, &object) || !inventory_is_live(inventory, object.id))
        return;
    if (name && holder->type != NO_TYPE)
        types_name_member(walker->types, holder->type,
                          types_member_offset(walker->types, holder->type, slot - holder->start),
                          name);
    struct declaration *target = declarations_target(&walker->declarations, pointer);
    uint64_t bytes = inventory_usable_bytes(inventory, &object);
    if (object.start != start || walker->is_seen[object.id] || target->bytes > bytes ||
        (target->kind != DECLARED_STRUCTURE && target->kind != DECLARED_POINTER))
        return;

    /* What has a class already may be of one that is derived from the declared one. */
    uint32_t *type = &walker->types->of[object.id];
    bool is_alone = target->kind == DECLARED_STRUCTURE &&
                    (*type != NO_TYPE || target->tail.declaration ||
                     inventory_rounded_bytes(inventory, target->bytes) == bytes);
    uint64_t count = is_alone ? 1 : element_count(walker, target, slot, start, bytes);
    if (count == 0 || type_of(walker, target, !is_alone) == UNNAMED ||
        !looks_like(walker, target, start, count))
        return;
    walker->is_seen[object.id] = true;
    bool has_tail = is_alone && *type == NO_TYPE && tail_element(target);
    *type = *type ?: type_of(walker, target, !is_alone);
    if (is_alone)
        note_layout(walker, *type, target);
    if (target->has_pointers || has_tail)
        vector_push(walker->pending,
                    (struct typed_memory){start, (uint32_t)MIN(count, UINT32_MAX),
                                          is_alone ? *type : NO_TYPE, target,
                                          has_tail ? bytes - target->tail.offset : 0});
}

static void follow_all(struct walker *walker, struct typed_memory *memory)
{
    struct declaration *declaration = memory->declaration;
    for (uint64_t i = 0; i < memory->count; i++)
        for_each_slot(walker, declaration, memory->start + i * declaration->bytes, NULL,
                      follow_slot, memory);
    struct declaration *element = tail_element(declaration);
    for (uint64_t i = 0; element && i < memory->tail_bytes / element->bytes; i++)
        for_each_slot(walker, element,
                      memory->start + declaration->tail.offset + i * element->bytes,
                      declaration->tail.name, follow_slot, memory);
}

/* Their objects are few and small, and their debug information takes long to read. */
static bool is_c_library(const struct module *module)
{
    return strncmp(module_name(module), "libc.so", strlen("libc.so")) == 0 ||
           strncmp(module_name(module), "ld-linux", strlen("ld-linux")) == 0;
}

static void add_global(const struct pointer *pointer, void *context)
{
    struct walker *walker = context;
    struct image *image = walker->inventory->image;
    struct module *module = pointer->at ? module_at(image, pointer->at) : NULL;
    struct symbols *symbols =
        module && !is_c_library(module) ? module_symbols(image, module) : NULL;
    struct debug_info *info = symbols ? symbols_debug_info(symbols) : NULL;
    Dwarf_Die variable;
    uint64_t start;
    if (!info || !debug_info_variable(info, pointer->at - module->bias, &variable, &start) ||
        !word_map_add(&walker->seen_variables, module->bias + start))
        return;
    vector_push(walker->pending,
                (struct typed_memory){module->bias + start, 1, NO_TYPE,
                                      declarations_of(&walker->declarations, info, &variable), 0});
}

void declared_assign(struct types *types, const struct stacks *stacks)
{
    const struct inventory *inventory = types->inventory;
    struct walker walker = {
        .types = types,
        .inventory = inventory,
        .is_seen = array_new(inventory->id_count, 1),
        .steps_left = 16 * MIB,
    };
    vector_for_each(span, inventory->spans)
        walker.steps_left += MIN(span->end - span->start, inventory->image->held_bytes);
    roots_scan(&(struct scan){inventory, add_global, .context = &walker}, stacks,
               &(struct register_place){0});
    for (uint64_t step = 1; walker.pending.count > 0; step++) {
        struct typed_memory next = walker.pending.items[--walker.pending.count];
        follow_all(&walker, &next);
        if (step % DROP_STEP == 0)
            image_drop_pages(inventory->image);
    }
    declarations_free(&walker.declarations);
    word_map_free(&walker.seen_variables);
    word_map_free(&walker.seen_types);
    free(walker.is_seen);
    free(walker.pending.items);
}
