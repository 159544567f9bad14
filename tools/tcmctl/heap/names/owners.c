#include "tools/tcmctl/heap/names/owners.h"

#include "tools/tcmctl/heap/model/roots.h"
#include "tools/tcmctl/heap/names/contents.h"
#include "tools/tcmctl/heap/names/globals.h"
#include "tools/tcmctl/heap/names/std_containers.h"
#include "tools/tcmctl/heap/source/module.h"

#include <inttypes.h>

enum {
    NO_OWNER = 0,
    MAX_OWNER_COUNT = 1 << 17,
    /* Beyond these, an offset is more likely an index, and a size that of a buffer. */
    MAX_MEMBER_OFFSET = 2048,
    MAX_STRUCTURE_BYTES = 512,
    SHARED_COUNTS_BYTES = 16,
    DROP_STEP = 1 << 18,
};

struct owner {
    uint32_t type;  /* NO_TYPE for a global */
    uint64_t place; /* the member's offset, or the global's address */
    uint64_t pointer_count;
};

/* Who holds a pointer, or would own an object through one. */
struct claim {
    uint32_t id;
    uint32_t owner : 31;
    uint32_t is_direct : 1;
};

struct claims {
    VECTOR(struct claim) all;
};

struct namer {
    struct types *types;
    const struct inventory *inventory;
    bool has_cxx;
    bool *open_buckets; /* those of the inventory that had an object with no type */
    VECTOR(struct owner) owners;
    struct word_map owners_by_place;
    struct word_map types_by_key;
    struct globals globals;

    struct claims of_members, of_globals, weak;
    struct claims unscanned; /* named objects, with their owners */
    uint8_t *is_weakly_claimed;
    VECTOR(uint32_t) nodes; /* of the structure that is being walked */

    /* What is being scanned. */
    struct object holder;
    uint32_t holders_owner;
};

static uint32_t owner_at(struct namer *namer, uint32_t type, uint64_t place)
{
    uint64_t key = type == NO_TYPE ? place : 1ULL << 63 | (uint64_t)type << 16 | place;
    uint64_t index = word_map_get(&namer->owners_by_place, key);
    if (index == NO_OWNER && namer->owners.count < MAX_OWNER_COUNT) {
        index = *word_map_at(&namer->owners_by_place, key) = namer->owners.count;
        vector_push(namer->owners, (struct owner){type, .place = place});
    }
    return (uint32_t)index;
}

static uint32_t member_at(struct namer *namer, uint64_t address)
{
    uint32_t type = namer->types->of[namer->holder.id];
    const char *name = namer->types->table.items[type].name;
    uint64_t offset = types_member_offset(namer->types, type, address - namer->holder.start);
    bool is_array = strlen(name) > 2 && strcmp(strchr(name, '\0') - 2, "[]") == 0;
    return owner_at(namer, type, is_array ? MAX_MEMBER_OFFSET : MIN(offset, MAX_MEMBER_OFFSET));
}

/* Returns the length of what lies between the two, or 0. */
static int length_between(const char *text, const char *before, const char *after)
{
    const char *end = strncmp(text, before, strlen(before)) == 0 ? strstr(text, after) : NULL;
    return end && !end[strlen(after)] ? (int)(end - text - (ptrdiff_t)strlen(before)) : 0;
}

/* To people, the block with a std::shared_ptr's counts is the object that it is for. */
static char *name_shared(const char *type, uint64_t offset)
{
    static const char within[] = "std::_Sp_counted_ptr_inplace<", apart[] = "std::_Sp_counted_ptr<";
    int length =
        length_between(type, within, ", std::allocator<void>, (__gnu_cxx::_Lock_policy)2>");
    if (length > 0 && offset >= SHARED_COUNTS_BYTES)
        return format_string("%.*s at +%" PRIu64, length, type + strlen(within),
                             offset - SHARED_COUNTS_BYTES);
    length = length_between(type, apart, "*, (__gnu_cxx::_Lock_policy)2>");
    return length > 0 ? format_string("std::shared_ptr<%.*s>", length, type + strlen(apart)) : NULL;
}

static char *name_owner(const struct namer *namer, const struct owner *owner)
{
    if (owner->type == NO_TYPE)
        return globals_name(namer->inventory->image, owner->place);
    const char *type = namer->types->table.items[owner->type].name;
    if (owner->place == MAX_MEMBER_OFFSET)
        return must(strdup(type));
    char *shared = name_shared(type, owner->place);
    if (shared)
        return shared;
    const char *member = types_member_name(namer->types, owner->type, owner->place);
    return format_string("%s at +%" PRIu64 "%s%s%s", type, owner->place, member ? " (" : "",
                         member ?: "", member ? ")" : "");
}

/* `shape` is a string constant. A size of 0 is left out of the name. */
static uint32_t type_for(struct namer *namer, struct claim claim, const char *shape, uint64_t bytes)
{
    const uint64_t parts[] = {claim.owner * 2U + claim.is_direct, (uintptr_t)shape, bytes};
    uint64_t *type = word_map_at(&namer->types_by_key, hash_bytes(parts, sizeof parts));
    if (*type != NO_TYPE)
        return (uint32_t)*type;
    if (claim.owner == NO_OWNER)
        return (uint32_t)(*type = types_intern_shape(namer->types, shape, bytes));
    CLEANUP(cleanup_free) char *owner = name_owner(namer, &namer->owners.items[claim.owner]);
    char size[32] = "";
    if (bytes)
        snprintf(size, sizeof size, "%" PRIu64 " B ", bytes);
    CLEANUP(cleanup_free)
    char *name = format_string("%s%s %s %s", size, shape, claim.is_direct ? "of" : "under", owner);
    return (uint32_t)(*type = types_intern_guess(namer->types, name, EVIDENCE_OWNER));
}

static bool is_open(const struct namer *namer, uint32_t id)
{
    return namer->types->of[id] == NO_TYPE && inventory_is_live(namer->inventory, id);
}

static void give_name(struct namer *namer, struct claim claim, uint32_t type, bool holds_pointers)
{
    namer->types->of[claim.id] = type;
    if (holds_pointers && claim.owner != NO_OWNER)
        vector_push(namer->unscanned.all, claim);
}

/* The object of that size that starts at the address in the slot. */
static bool find_twin(const struct namer *namer, uint64_t slot, uint64_t bytes, struct object *twin)
{
    uint64_t address = image_word(namer->inventory->image, slot);
    return inventory_find(namer->inventory, address, twin) && twin->start == address &&
           inventory_is_live(namer->inventory, twin->id) &&
           inventory_usable_bytes(namer->inventory, twin) == bytes;
}

/* An iterator elsewhere may have got a node named already, but a container knows better. */
static void name_container(struct namer *namer, const struct container *container,
                           struct claim claim)
{
    struct object node = inventory_object(namer->inventory, claim.id);
    uint64_t bytes = inventory_usable_bytes(namer->inventory, &node);
    uint32_t type =
        type_for(namer, claim, container->part_name, claim.owner == NO_OWNER ? bytes : 0);
    namer->types->table.items[type].is_container = true;
    give_name(namer, claim, type, container->holds_pointers);
    if (container->is_vector)
        types_note_filled(namer->types, &node, container->filled_bytes);
    for (namer->nodes.count = 0;;
         node = inventory_object(namer->inventory, namer->nodes.items[--namer->nodes.count])) {
        for (size_t i = 0; i < container->link_count; i++) {
            struct object next;
            if (!find_twin(namer, node.start + container->links[i], bytes, &next) ||
                !types_is_guess(types_of(namer->types, next.id)))
                continue;
            claim.id = next.id;
            give_name(namer, claim, type, true);
            vector_push(namer->nodes, next.id);
        }
        if (namer->nodes.count == 0)
            return;
    }
}

/* A link leads to an open object of the same size, which has a link or a null in the same place. */
static bool find_linked(const struct namer *namer, const struct object *node, uint64_t bytes,
                        uint64_t offset, struct object *next)
{
    return find_twin(namer, node->start + offset, bytes, next) && next->id != node->id &&
           is_open(namer, next->id) &&
           (image_word(namer->inventory->image, next->start + offset) == 0 ||
            find_twin(namer, next->start + offset, bytes, &(struct object){0}));
}

/* Names the whole of a list or a tree at once, or else its two ends would share it out. False if
 * the object is part of none. */
static bool name_linked(struct namer *namer, struct claim claim, struct object node)
{
    uint64_t bytes = inventory_usable_bytes(namer->inventory, &node);
    uint32_t type = NO_TYPE;
    for (namer->nodes.count = 0;;
         node = inventory_object(namer->inventory, namer->nodes.items[--namer->nodes.count])) {
        for (uint64_t offset = 0; offset < MIN(bytes, MAX_STRUCTURE_BYTES); offset += WORD_BYTES) {
            struct object next;
            if (!find_linked(namer, &node, bytes, offset, &next))
                continue;
            if (type == NO_TYPE) {
                type = type_for(namer, claim, "linked node", claim.owner == NO_OWNER ? bytes : 0);
                give_name(namer, claim, type, true);
            }
            claim.id = next.id;
            give_name(namer, claim, type, true);
            vector_push(namer->nodes, next.id);
        }
        if (namer->nodes.count == 0)
            return type != NO_TYPE;
    }
}

static void name_by_claim(struct namer *namer, struct claim claim)
{
    if (!is_open(namer, claim.id))
        return;
    struct object object = inventory_object(namer->inventory, claim.id);
    uint64_t bytes = inventory_usable_bytes(namer->inventory, &object);
    enum contents contents = contents_of(namer->inventory, &object);
    if (claim.is_direct && contents == CONTENTS_STRUCTURE && name_linked(namer, claim, object))
        return;
    /* All that one member points to is one thing, whatever each looks like. */
    uint32_t type = claim.is_direct                 ? type_for(namer, claim, "buffer", 0)
                    : contents == CONTENTS_TEXT     ? type_for(namer, claim, "text", 0)
                    : contents == CONTENTS_POINTERS ? type_for(namer, claim, "pointer array", 0)
                    : bytes <= MAX_STRUCTURE_BYTES  ? type_for(namer, claim, "object", bytes)
                                                    : type_for(namer, claim, "buffer", 0);
    give_name(namer, claim, type, true);
}

static bool is_container(const struct namer *namer, const struct pointer *pointer,
                         struct container *container)
{
    return namer->has_cxx && pointer->at && pointer->value == pointer->target.start &&
           types_is_guess(types_of(namer->types, pointer->target.id)) &&
           std_containers_recognise(namer->inventory, pointer, container);
}

static bool is_of_interest(const struct namer *namer, const struct pointer *pointer)
{
    return !pointer->is_doubtful && inventory_is_live(namer->inventory, pointer->target.id);
}

static void claim_weakly(struct namer *namer, struct claim claim)
{
    if (!namer->is_weakly_claimed[claim.id])
        vector_push(namer->weak.all, claim);
    namer->is_weakly_claimed[claim.id] = true;
}

static void found_in_typed(const struct pointer *pointer, void *context)
{
    struct namer *namer = context;
    struct container container;
    if (!is_of_interest(namer, pointer))
        return;
    if (is_container(namer, pointer, &container)) {
        name_container(namer, &container,
                       (struct claim){pointer->target.id,
                                      member_at(namer, container.start) & INT32_MAX, true});
    } else if (is_open(namer, pointer->target.id)) {
        struct claim claim = {pointer->target.id, member_at(namer, pointer->at) & INT32_MAX, true};
        if (claim.owner == NO_OWNER || pointer->value != pointer->target.start) {
            claim_weakly(namer, claim);
            return;
        }
        namer->owners.items[claim.owner].pointer_count++;
        vector_push(namer->of_members.all, claim);
    }
}

static void found_in_root(const struct pointer *pointer, void *context)
{
    struct namer *namer = context;
    struct container container;
    uint64_t start = is_of_interest(namer, pointer)
                         ? globals_start_of(&namer->globals, namer->inventory, pointer)
                         : 0;
    if (start == 0 || !types_is_guess(types_of(namer->types, pointer->target.id)))
        return;
    struct claim claim = {pointer->target.id, owner_at(namer, NO_TYPE, start) & INT32_MAX, true};
    if (is_container(namer, pointer, &container))
        name_container(namer, &container, claim);
    else if (pointer->value == pointer->target.start)
        vector_push(namer->of_globals.all, claim);
    else
        claim_weakly(namer, claim);
}

static void found_in_owned(const struct pointer *pointer, void *context)
{
    struct namer *namer = context;
    struct container container;
    if (!is_of_interest(namer, pointer))
        return;
    struct claim claim = {pointer->target.id, namer->holders_owner & INT32_MAX, false};
    if (is_container(namer, pointer, &container))
        name_container(namer, &container, claim);
    else if (claim.owner != NO_OWNER && pointer->value == pointer->target.start)
        name_by_claim(namer, claim);
    else if (claim.owner != NO_OWNER && is_open(namer, claim.id))
        claim_weakly(namer, claim);
}

static void scan_with(struct namer *namer, pointer_fn *found, const struct object *object)
{
    namer->holder = *object;
    types_scan(
        namer->types,
        &(struct scan){namer->inventory, found, namer, .wanted_buckets = namer->open_buckets},
        object);
}

static void scan_if_typed(const struct object *object, void *context)
{
    struct namer *namer = context;
    if (types_of(namer->types, object->id)->evidence > EVIDENCE_OWNER)
        scan_with(namer, found_in_typed, object);
}

/* Breadth first, so that an object goes to the nearest owner. */
static void name_all_under(struct namer *namer)
{
    for (size_t i = 0; i < namer->unscanned.all.count; i++) {
        struct claim next = namer->unscanned.all.items[i];
        struct object object = inventory_object(namer->inventory, next.id);
        namer->holders_owner = next.owner;
        scan_with(namer, found_in_owned, &object);
        if (i % DROP_STEP == DROP_STEP - 1)
            image_drop_pages(namer->inventory->image);
    }
    namer->unscanned.all.count = 0;
}

static void settle_claims(struct namer *namer)
{
    vector_for_each(claim, namer->of_members.all) {
        const struct owner *owner = &namer->owners.items[claim->owner];
        if (2 * owner->pointer_count >= namer->types->table.items[owner->type].object_count)
            name_by_claim(namer, *claim);
        else
            claim_weakly(namer, *claim);
    }
    vector_for_each(claim, namer->of_globals.all)
        name_by_claim(namer, *claim);
    name_all_under(namer);
    for (size_t next = 0; next < namer->weak.all.count; name_all_under(namer))
        for (; next < namer->weak.all.count; next++)
            if (namer->weak.all.items[next].owner != NO_OWNER)
                name_by_claim(namer, namer->weak.all.items[next]);
}

static void scan_unowned(const struct object *object, void *context)
{
    scan_with(context, found_in_owned, object);
}

static void name_if_linked(const struct object *object, void *context)
{
    struct namer *namer = context;
    if (is_open(namer, object->id) && contents_of(namer->inventory, object) == CONTENTS_STRUCTURE)
        name_linked(namer, (struct claim){.id = object->id}, *object);
}

/* What stacks hold, and what has leaked. */
static void name_unowned(struct namer *namer, const struct stacks *stacks)
{
    namer->holders_owner = NO_OWNER;
    if (namer->has_cxx) {
        roots_scan(&(struct scan){namer->inventory, found_in_owned, namer,
                                  .wanted_buckets = namer->open_buckets},
                   stacks, &(struct register_place){0});
        types_visit_up_to(namer->types, EVIDENCE_CONTENTS, scan_unowned, namer);
    }
    types_visit_up_to(namer->types, EVIDENCE_NONE, name_if_linked, namer);
}

static bool has_cxx(const struct types *types)
{
    vector_for_each(module, types->inventory->image->modules)
        if (strstr(module_name(*module), "libstdc++"))
            return true;
    vector_for_each(type, types->table)
        if (type->evidence == EVIDENCE_VTABLE)
            return true;
    return false;
}

/* Where most objects have a type, most pointers then need not be looked up. */
static void find_open_buckets(struct namer *namer)
{
    const struct inventory *inventory = namer->inventory;
    namer->open_buckets =
        array_new(inventory_bucket_of(inventory, inventory->indexed.end) + 1, sizeof(bool));
    vector_for_each(span, inventory->spans) {
        uint32_t index = 0;
        while (index < span->object_count && !is_open(namer, span->first_id + index))
            index++;
        if (index == span->object_count || !range_contains(inventory->indexed, span->start))
            continue;
        size_t first = inventory_bucket_of(inventory, span->start);
        memset(namer->open_buckets + first, true,
               inventory_bucket_of(inventory, span->end - 1) - first + 1);
    }
}

void owners_assign(struct types *types, const struct stacks *stacks)
{
    const struct inventory *inventory = types->inventory;
    struct namer namer = {
        .types = types,
        .inventory = inventory,
        .has_cxx = has_cxx(types),
        .is_weakly_claimed = array_new(inventory->id_count, 1),
    };
    vector_push(namer.owners, (struct owner){0});
    find_open_buckets(&namer);

    inventory_visit(inventory, "Finding owners", scan_if_typed, &namer);
    roots_scan(
        &(struct scan){inventory, found_in_root, &namer, .wanted_buckets = namer.open_buckets},
        stacks, &(struct register_place){0});
    settle_claims(&namer);
    name_unowned(&namer, stacks);

    void *const arrays[] = {namer.open_buckets,         namer.is_weakly_claimed,
                            namer.owners.items,         namer.nodes.items,
                            namer.of_members.all.items, namer.of_globals.all.items,
                            namer.weak.all.items,       namer.unscanned.all.items};
    for (size_t i = 0; i < ARRAY_LENGTH(arrays); i++)
        free(arrays[i]);
    word_map_free(&namer.owners_by_place);
    word_map_free(&namer.types_by_key);
}
