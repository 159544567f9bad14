/* The objects of PUC Lua 5.1 to 5.4. An interpreter is known by the shape of its state, not by a
 * library's name, and its objects by its collector's own lists, not by their bytes. */
#include "tools/tcmctl/heap/types/types.h"

#include <inttypes.h>

/* What is the same in every version. */
enum {
    OBJECT_TAG = 8,
    CLOSURE_IS_C_IN_5_1 = 10,
    CLOSURE_GRAY_LINK = 16,
    STRING_TEXT = 24,
    TABLE_LOG2_NODE_COUNT = 11,
    TAG_MASK = 0x0f,
    TAG_STRING = 4,
    TAG_TABLE = 5,
    TAG_FUNCTION = 6,
    TAG_USERDATA = 7,
    TAG_THREAD = 8,
    TAG_C_CLOSURE = 0x26,
    MIN_STATE_BYTES = 512,
    MAX_TEXT_BYTES = 80,
};

/* Byte offsets on x86-64. The main thread's state and the global state are one allocation. */
struct lua_layout {
    unsigned minor_version;
    uint16_t lead_bytes; /* before a thread's state */
    uint16_t state_bytes, state_global, state_stack, state_gray_link;
    uint16_t global_main_thread, global_registry, global_strings, global_string_count;
    uint16_t global_lists[4]; /* ended by 0; the collector's other links follow the first */
    uint16_t string_chain;
    uint16_t table_metatable, table_array, table_nodes;
    uint16_t node_bytes, node_key_tag;
    uint16_t userdata_metatable, closure_prototype;
    uint16_t prototype_tag, prototype_source, prototype_line, prototype_gray_link;
};

/* clang-format off */
static const struct lua_layout layouts[] = {
    {.minor_version = 1, .state_bytes = 184, .state_global = 32, .state_stack = 64,
     .state_gray_link = 160, .global_main_thread = 176, .global_registry = 160, .global_strings = 0,
     .global_string_count = 12, .global_lists = {40, 80}, .string_chain = 0, .table_metatable = 16,
     .table_array = 24, .table_nodes = 32, .node_bytes = 40, .node_key_tag = 24,
     .userdata_metatable = 16, .closure_prototype = 32, .prototype_tag = 9, .prototype_source = 64,
     .prototype_line = 96, .prototype_gray_link = 104},
    {.minor_version = 2, .state_bytes = 208, .state_global = 24, .state_stack = 56,
     .state_gray_link = 104, .global_main_thread = 264, .global_registry = 64, .global_strings = 48,
     .global_string_count = 60, .global_lists = {96, 104, 168}, .string_chain = 0,
     .table_metatable = 40, .table_array = 16, .table_nodes = 24, .node_bytes = 40,
     .node_key_tag = 24, .userdata_metatable = 16, .closure_prototype = 24, .prototype_tag = 9,
     .prototype_source = 72, .prototype_line = 104, .prototype_gray_link = 112},
    {.minor_version = 3, .lead_bytes = 8, .state_bytes = 208, .state_global = 24, .state_stack = 56,
     .state_gray_link = 72, .global_main_thread = 200, .global_registry = 64, .global_strings = 48,
     .global_string_count = 60, .global_lists = {88, 104, 152, 160}, .string_chain = 16,
     .table_metatable = 40, .table_array = 16, .table_nodes = 24, .node_bytes = 32,
     .node_key_tag = 24, .userdata_metatable = 16, .closure_prototype = 24, .prototype_tag = 9,
     .prototype_source = 104, .prototype_line = 40, .prototype_gray_link = 112},
    {.minor_version = 4, .lead_bytes = 8, .state_bytes = 200, .state_global = 24, .state_stack = 48,
     .state_gray_link = 72, .global_main_thread = 264, .global_registry = 64, .global_strings = 48,
     .global_string_count = 60, .global_lists = {112, 128, 176, 184}, .string_chain = 16,
     .table_metatable = 40, .table_array = 16, .table_nodes = 24, .node_bytes = 24,
     .node_key_tag = 9, .userdata_metatable = 24, .closure_prototype = 24, .prototype_tag = 10,
     .prototype_source = 112, .prototype_line = 44, .prototype_gray_link = 120},
};
/* clang-format on */

struct lua_state {
    uint64_t address;
    const struct lua_layout *layout;
};

struct lua_states {
    VECTOR(struct lua_state) all;
    struct word_map layouts_of_closures; /* by the closure's prototype: an index plus one */
};

struct walk {
    struct lua_states *states;
    struct types *types;
    struct image *image;
    const struct lua_layout *layout;
    struct word_map names_of_metatables; /* the addresses of strings */
};

extern const struct language lua_language;

static uint8_t tag_of(struct image *image, uint64_t object)
{
    return (uint8_t)image_number(image, object + OBJECT_TAG, 1);
}

/* Notes the object if it is an interpreter's state. */
static void inspect(void *own, struct types *types, const struct object *object)
{
    struct lua_states *states = own;
    const struct inventory *inventory = types->inventory;
    for (size_t i = 0; object->bytes >= MIN_STATE_BYTES && i < ARRAY_LENGTH(layouts); i++) {
        const struct lua_layout *layout = &layouts[i];
        uint64_t state = object->start + layout->lead_bytes, global = state + layout->state_bytes;
        if (image_word(inventory->image, state + layout->state_global) == global &&
            image_word(inventory->image, global + layout->global_main_thread) == state &&
            tag_of(inventory->image, state) == TAG_THREAD &&
            inventory_is_live(inventory, object->id))
            vector_push(states->all, (struct lua_state){state, layout});
    }
}

static uint64_t word_bit(unsigned offset)
{
    return 1ULL << offset / WORD_BYTES;
}

static void set_type(struct walk *walk, const struct object *object, const char *name,
                     uint64_t doubtful_words)
{
    walk->types->of[object->id] = types_intern(walk->types, name, &lua_language);
    types_of(walk->types, object->id)->doubtful_words |= doubtful_words;
}

/* Finds a live object that has no Lua type yet. So no walk can loop. */
static bool find_new(const struct walk *walk, uint64_t address, struct object *object)
{
    return inventory_find(walk->types->inventory, address, object) &&
           inventory_may_be_live(walk->types->inventory, object->id) &&
           types_of(walk->types, object->id)->language != &lua_language;
}

/* Returns its size, or 0 if the word at `slot` is not the start of such an object. */
static uint64_t set_part(struct walk *walk, uint64_t slot, const char *name,
                         uint64_t doubtful_words)
{
    struct object part;
    uint64_t address = image_word(walk->image, slot);
    if (!find_new(walk, address, &part) || part.start != address)
        return 0;
    set_type(walk, &part, name, doubtful_words);
    return part.bytes;
}

static void set_userdata(struct walk *walk, const struct object *object)
{
    uint64_t metatable = image_word(walk->image, object->start + walk->layout->userdata_metatable);
    uint64_t key = word_map_get(&walk->names_of_metatables, metatable);
    char class[MAX_TEXT_BYTES] = "";
    if (key)
        image_string(walk->image, key + STRING_TEXT, class, sizeof class);
    CLEANUP(cleanup_free) char *name = format_string("lua userdata%s%s", *class ? " " : "", class);
    set_type(walk, object, name, word_bit(0));
}

static void set_closure(struct walk *walk, const struct object *object, uint8_t tag)
{
    const struct lua_layout *layout = walk->layout;
    bool is_c = layout->minor_version == 1
                    ? image_number(walk->image, object->start + CLOSURE_IS_C_IN_5_1, 1)
                    : tag == TAG_C_CLOSURE;
    set_type(walk, object, is_c ? "lua C closure" : "lua closure",
             word_bit(0) | word_bit(CLOSURE_GRAY_LINK));
    if (!is_c)
        *word_map_at(&walk->states->layouts_of_closures,
                     image_word(walk->image, object->start + layout->closure_prototype)) =
            (uint64_t)(layout - layouts) + 1;
}

/* The collector's links chain everything to everything, so they are marked doubtful. */
static void classify(struct walk *walk, const struct object *object, uint64_t address)
{
    const struct lua_layout *layout = walk->layout;
    uint8_t tag = tag_of(walk->image, address);
    switch (tag & TAG_MASK) {
    case TAG_STRING:
        set_type(walk, object, "lua string", UINT64_MAX);
        break;
    case TAG_TABLE:
        set_type(walk, object, "lua table",
                 ~(word_bit(layout->table_metatable) | word_bit(layout->table_array) |
                   word_bit(layout->table_nodes)));
        set_part(walk, address + layout->table_array, "lua array part", 0);
        set_part(walk, address + layout->table_nodes, "lua hash part", 0);
        break;
    case TAG_FUNCTION:
        set_closure(walk, object, tag);
        break;
    case TAG_USERDATA:
        set_userdata(walk, object);
        break;
    case TAG_THREAD:
        set_type(walk, object, "lua thread",
                 word_bit(layout->lead_bytes) |
                     word_bit(layout->lead_bytes + layout->state_gray_link));
        set_part(walk, address + layout->state_stack, "lua stack", 0);
        break;
    default:
        if (tag == layout->prototype_tag)
            set_type(walk, object, "lua prototype",
                     word_bit(0) | word_bit(layout->prototype_gray_link));
        else
            set_type(walk, object, "lua upvalue", word_bit(0));
    }
}

static void walk_list(struct walk *walk, uint64_t slot, unsigned link)
{
    struct object object;
    for (uint64_t address = image_word(walk->image, slot); find_new(walk, address, &object);
         address = image_word(walk->image, address + link))
        classify(walk, &object, address);
}

/* luaL_newmetatable files each kind of userdata's metatable in the registry, under its name. */
static void read_registry(struct walk *walk, uint64_t registry)
{
    const struct lua_layout *layout = walk->layout;
    uint64_t nodes = image_word(walk->image, registry + layout->table_nodes);
    uint64_t count = 1ULL << image_number(walk->image, registry + TABLE_LOG2_NODE_COUNT, 1) % 32;
    uint64_t bytes = set_part(walk, registry + layout->table_nodes, "lua hash part", 0);
    count = MIN(count, MIN(bytes, walk->image->held_bytes) / layout->node_bytes);
    for (uint64_t node = nodes; count-- > 0; node += layout->node_bytes)
        if ((image_number(walk->image, node + layout->node_key_tag, 1) & TAG_MASK) == TAG_STRING &&
            (tag_of(walk->image, node) & TAG_MASK) == TAG_TABLE)
            *word_map_at(&walk->names_of_metatables, image_word(walk->image, node)) =
                image_word(walk->image, node + 2 * WORD_BYTES);
}

static void walk_strings(struct walk *walk, uint64_t global)
{
    const struct lua_layout *layout = walk->layout;
    uint64_t buckets = image_word(walk->image, global + layout->global_strings);
    uint64_t count = image_number(walk->image, global + layout->global_string_count, 4);
    uint64_t bytes = set_part(walk, global + layout->global_strings, "lua intern set", UINT64_MAX);
    struct range rest = {buckets, buckets + MIN(count * WORD_BYTES, bytes)};
    for (struct piece piece; image_next_piece(walk->image, &rest, &piece);)
        for (uint64_t offset = 0; offset < piece.bytes; offset += WORD_BYTES)
            walk_list(walk, piece.start + offset, layout->string_chain);
}

static void walk_state(struct walk *walk, uint64_t state)
{
    const struct lua_layout *layout = walk->layout;
    uint64_t global = state + layout->state_bytes;
    read_registry(walk, image_word(walk->image, global + layout->global_registry));
    /* From 5.3 on, short strings are on the lists as well as in the set. */
    for (size_t i = 0; i < ARRAY_LENGTH(layout->global_lists) && layout->global_lists[i]; i++)
        walk_list(walk, global + layout->global_lists[i], 0);
    walk_strings(walk, global);

    /* Last, since some versions have the main thread in the middle of a list. */
    struct object object;
    unsigned base = layout->lead_bytes + layout->state_bytes;
    uint64_t links =
        word_bit(base + layout->global_main_thread) - word_bit(base + layout->global_lists[0]);
    if (inventory_find(walk->types->inventory, state, &object))
        set_type(walk, &object, "lua state",
                 (links | word_bit(layout->lead_bytes)) &
                     ~word_bit(base + layout->global_registry));
    set_part(walk, state + layout->state_stack, "lua stack", 0);
}

static void assign(void *own, struct types *types)
{
    struct lua_states *states = own;
    vector_for_each(state, states->all) {
        struct walk walk = {states, types, types->inventory->image, .layout = state->layout};
        walk_state(&walk, state->address);
        word_map_free(&walk.names_of_metatables);
    }
}

static char *describe_closure(const struct lua_states *states, const struct types *types,
                              const struct object *closure)
{
    struct image *image = types->inventory->image;
    for (size_t i = 0; i < ARRAY_LENGTH(layouts); i++) {
        uint64_t prototype = image_word(image, closure->start + layouts[i].closure_prototype);
        if (word_map_get(&states->layouts_of_closures, prototype) != i + 1)
            continue;
        char source[4 * MAX_TEXT_BYTES];
        image_string(image,
                     image_word(image, prototype + layouts[i].prototype_source) + STRING_TEXT,
                     source, sizeof source);
        return format_string("%s:%" PRIu64, source + (*source == '@' || *source == '='),
                             image_number(image, prototype + layouts[i].prototype_line, 4));
    }
    return NULL;
}

/* A function's file and line. */
static char *detail(const void *states, const struct types *types, const struct object *object)
{
    bool is_closure = strcmp(types_of(types, object->id)->name, "lua closure") == 0;
    return is_closure ? describe_closure(states, types, object) : NULL;
}

static bool read_text(const void *states, const struct types *types, const struct object *object,
                      char *buffer, size_t capacity)
{
    (void)states;
    image_string(types->inventory->image, object->start + STRING_TEXT, buffer, capacity);
    return strcmp(types_of(types, object->id)->name, "lua string") == 0;
}

static void release(void *own)
{
    struct lua_states *states = own;
    free(states->all.items);
    word_map_free(&states->layouts_of_closures);
}

const struct language lua_language = {
    .state_bytes = sizeof(struct lua_states),
    .evidence = EVIDENCE_RUNTIME,
    .inspect = inspect,
    .assign = assign,
    .detail = detail,
    .read_text = read_text,
    .release = release,
};
