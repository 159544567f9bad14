#include "tools/tcmctl/heap/names/names.h"

#include "tools/tcmctl/heap/names/contents.h"
#include "tools/tcmctl/heap/names/declared.h"
#include "tools/tcmctl/heap/names/owners.h"

struct sizer {
    struct types *types;
    bool reads_contents;
    struct word_map known;
};

static void name_by_size(const struct object *object, void *context)
{
    static const char *const shapes[CONTENTS_STRUCTURE + 1] = {
        [CONTENTS_TEXT] = "text", [CONTENTS_POINTERS] = "pointer array"};
    struct sizer *sizer = context;
    struct types *types = sizer->types;
    enum contents contents =
        sizer->reads_contents ? contents_of(types->inventory, object) : CONTENTS_UNKNOWN;
    uint64_t bytes = inventory_usable_bytes(types->inventory, object);
    uint64_t *type = word_map_at(&sizer->known, bytes * ARRAY_LENGTH(shapes) + contents);
    *type = *type ?: types_intern_shape(types, shapes[contents], bytes);
    types->of[object->id] = (uint32_t)*type;
}

static void name_the_rest(struct types *types, bool reads_contents)
{
    struct sizer sizer = {types, .reads_contents = reads_contents};
    types_visit_up_to(types, EVIDENCE_NONE, name_by_size, &sizer);
    word_map_free(&sizer.known);
}

void names_assign(struct types *types, const struct stacks *stacks)
{
    declared_assign(types, stacks);
    names_count(types);
    owners_assign(types, stacks);
    name_the_rest(types, true);
}

void names_assign_sizes(struct types *types)
{
    name_the_rest(types, false);
}

/* The 1st, 2nd, 4th and so on are looked into, and the majority of those says what they hold. */
static void count(const struct object *object, void *context)
{
    struct types *types = context;
    struct type *type = types_of(types, object->id);
    if (!inventory_is_live(types->inventory, object->id))
        return;
    type->bytes += object->bytes;
    type->pool_bytes += object->span->kind == SPAN_KIND_POOL ? object->bytes : 0;
    uint64_t earlier_count = type->object_count++;
    if (earlier_count & type->object_count)
        return;
    type->example_id = object->id;
    if (type->evidence > EVIDENCE_OWNER)
        return;
    enum contents contents = contents_of(types->inventory, object);
    if (type->contents_lead == 0)
        type->contents = (uint8_t)contents;
    type->contents_lead += type->contents == contents ? 1 : -1;
}

void names_count(struct types *types)
{
    vector_for_each(type, types->table) {
        type->object_count = type->bytes = type->pool_bytes = 0;
        type->contents_lead = 0;
    }
    inventory_visit(types->inventory, "Counting types", count, types);
}
