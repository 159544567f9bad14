/* The objects of CPython, in pymalloc's pools or from malloc. An object is known by its pointer to
 * its class, which must lie just where the class's flags put it. */
#include "proto/units.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/types/python_objects.h"
#include "tools/tcmctl/heap/types/types.h"

enum {
    /* Before an object lie the collector's links, and before those its dict and weak list. */
    PREFIX_STEP_BYTES = 16,
    MAX_PREFIX_BYTES = 2 * PREFIX_STEP_BYTES,
    LENGTH = 16,
    LIST_ITEMS = 24,
    BYTEARRAY_DATA = 32,
    SET_TABLE = 40,
    MAX_NAME_BYTES = 256,
    BYTES_TEXT = 32,
    MAX_PART_COUNT = 2,
};

/* Memory that belongs to one object, and has no header of its own. */
struct part {
    int32_t offset; /* of the pointer to it, from the object */
    uint32_t type;
};

struct python_class {
    uint32_t type;
    uint64_t prefix_bytes;
    uint64_t least_bytes;
    struct part parts[MAX_PART_COUNT];
    bool is_module;
    bool is_list;
};

struct found_part {
    uint32_t id;
    uint32_t type;
    uint64_t filled_bytes;
};

struct python_reader {
    struct python python;
    bool is_open;
    VECTOR(struct python_class) classes;
    struct word_map indexes; /* by a class's address: its index plus one */
    VECTOR(struct found_part) parts;
    VECTOR(uint64_t) modules;
};

extern const struct language python_language;

static void begin(void *state, struct types *types)
{
    struct python_reader *reader = state;
    reader->is_open = python_open(&reader->python, types->inventory->image);
}

static struct part new_part(struct types *types, int32_t offset, const char *name)
{
    return (struct part){offset, types_intern(types, name, &python_language)};
}

static void find_parts(const struct python *python, struct types *types, struct python_class *class,
                       uint64_t address, const char *name)
{
    uint64_t flags = image_word(python->image, address + PYTHON_CLASS_FLAGS);
    struct part *parts = class->parts;
    if (flags & PYTHON_IS_DICT) {
        parts[0] = new_part(types, PYTHON_DICT_TABLE, "python dict table");
        parts[1] = new_part(types, PYTHON_DICT_VALUES, "python dict values");
    } else if (flags & PYTHON_IS_LIST) {
        parts[0] = new_part(types, LIST_ITEMS, "python list items");
    } else if (python_derives_from(python, address, "set") ||
               python_derives_from(python, address, "frozenset")) {
        parts[0] = new_part(types, SET_TABLE, "python set table");
    } else if (python_derives_from(python, address, "bytearray")) {
        parts[0] = new_part(types, BYTEARRAY_DATA, "python bytearray data");
        types->table.items[parts[0].type].doubtful_words = UINT64_MAX;
    } else if (flags & PYTHON_HAS_MANAGED_DICT && python->minor_version < 13) {
        /* From 3.13 on, they lie in the object itself. */
        CLEANUP(cleanup_free) char *part = format_string("python %s attributes", name);
        parts[0] = new_part(types, python->minor_version == 11 ? -32 : -24, part);
    }
}

static bool holds_no_pointers(const char *name)
{
    return strcmp(name, "str") == 0 || strcmp(name, "bytes") == 0 || strcmp(name, "int") == 0 ||
           strcmp(name, "float") == 0;
}

static struct python_class read_class(const struct python *python, struct types *types,
                                      uint64_t address)
{
    uint64_t flags = image_word(python->image, address + PYTHON_CLASS_FLAGS);
    CLEANUP(cleanup_free) char *name = python_class_name(python, address);
    CLEANUP(cleanup_free) char *title = format_string("python %s", name);
    uint64_t managed_bytes =
        flags & (PYTHON_HAS_MANAGED_DICT | PYTHON_HAS_MANAGED_WEAK_LIST) ? PREFIX_STEP_BYTES : 0;
    struct python_class class = {
        .type = types_intern(types, title, &python_language),
        .prefix_bytes = managed_bytes + (flags & PYTHON_IS_COLLECTED ? PREFIX_STEP_BYTES : 0),
        /* A compact str, and a datetime with no zone, are smaller than their classes say. */
        .least_bytes = image_word(python->image, address + PYTHON_CLASS_BASIC_BYTES) / 2,
        .is_module = strcmp(name, "module") == 0,
        .is_list = flags & PYTHON_IS_LIST,
    };
    /* The collector's links chain everything to everything. */
    types->table.items[class.type].doubtful_words |= flags & PYTHON_IS_COLLECTED
                                                         ? 3ULL << managed_bytes / WORD_BYTES
                                                     : holds_no_pointers(name) ? UINT64_MAX
                                                                               : 0;
    find_parts(python, types, &class, address, name);
    return class;
}

/* Its type is NO_TYPE if there is no class there. */
static struct python_class class_at(struct python_reader *reader, struct types *types,
                                    uint64_t address)
{
    uint64_t number = word_map_get(&reader->indexes, address);
    if (number == 0 && address % WORD_BYTES == 0 && python_is_class(&reader->python, address)) {
        struct python_class class = read_class(&reader->python, types, address);
        vector_push(reader->classes, class);
        number = *word_map_at(&reader->indexes, address) = reader->classes.count;
    }
    return number ? reader->classes.items[number - 1] : (struct python_class){0};
}

/* In an array of pointers that has a class in it, the word before that is an address. */
static bool is_reference_count(struct image *image, uint64_t word)
{
    return word <= UINT32_MAX && (word < MIB || word % WORD_BYTES != 0 || !module_at(image, word));
}

static void note_parts(struct python_reader *reader, const struct inventory *inventory,
                       const struct python_class *class, uint64_t address)
{
    for (size_t i = 0; i < MAX_PART_COUNT && class->parts[i].type != NO_TYPE; i++) {
        struct object part;
        uint64_t pointer =
            image_word(inventory->image, address + (uint64_t) class->parts[i].offset);
        if (inventory_find(inventory, pointer, &part) && inventory_is_live(inventory, part.id))
            vector_push(reader->parts,
                        (struct found_part){part.id, class->parts[i].type,
                                            class->is_list
                                                ? image_word(inventory->image, address + LENGTH) *
                                                      WORD_BYTES
                                                : part.bytes});
    }
    if (class->is_module)
        vector_push(reader->modules, address);
}

static void inspect(void *state, struct types *types, const struct object *object)
{
    struct python_reader *reader = state;
    struct image *image = reader->python.image;
    for (uint64_t prefix = 0;
         reader->is_open && prefix <= MAX_PREFIX_BYTES && prefix < object->bytes;
         prefix += PREFIX_STEP_BYTES) {
        uint64_t address = object->start + prefix, count = image_word(image, address);
        if (!is_reference_count(image, count))
            continue;
        struct python_class class =
            class_at(reader, types, image_word(image, address + PYTHON_OBJECT_CLASS));
        if (class.type == NO_TYPE || class.prefix_bytes != prefix ||
            class.least_bytes > object->bytes - prefix)
            continue;
        if (count > 0)
            note_parts(reader, types->inventory, &class, address);
        types->of[object->id] =
            count > 0 ? class.type : types_intern(types, "python spare object", &python_language);
        return;
    }
}

/* What a module's variable holds is best known by that variable. */
static void name_variables(const struct python *python, struct types *types, uint64_t module)
{
    uint64_t dict = image_word(python->image, module + PYTHON_MODULE_DICT);
    char module_name[MAX_NAME_BYTES], name[MAX_NAME_BYTES];
    if (!python_string_under(python, dict, "__name__", module_name, sizeof module_name))
        return;
    struct object object;
    for (uint64_t index = 0, key, value; python_next_entry(python, dict, &index, &key, &value);)
        if (inventory_find(types->inventory, value, &object) &&
            inventory_is_live(types->inventory, object.id) &&
            python_string(python, key, name, sizeof name) && strncmp(name, "__", 2) != 0 &&
            /* It is not to be named after a module that has merely imported it. */
            image_word(python->image, value + PYTHON_OBJECT_CLASS) !=
                image_word(python->image, module + PYTHON_OBJECT_CLASS))
            vector_push(types->variables,
                        (struct variable){object.id, format_string("%s.%s", module_name, name)});
}

static void assign(void *state, struct types *types)
{
    struct python_reader *reader = state;
    vector_for_each(part, reader->parts) {
        if (types->of[part->id] != NO_TYPE)
            continue;
        struct object object = inventory_object(types->inventory, part->id);
        types->of[part->id] = part->type;
        types_note_filled(types, &object, part->filled_bytes);
    }
    vector_for_each(module, reader->modules)
        name_variables(&reader->python, types, *module);
}

static bool read_text(const void *state, const struct types *types, const struct object *object,
                      char *buffer, size_t capacity)
{
    const struct python_reader *reader = state;
    if (strcmp(types_of(types, object->id)->name, "python bytes") != 0)
        return python_string(&reader->python, object->start, buffer, capacity);
    image_string(reader->python.image, object->start + BYTES_TEXT, buffer, capacity);
    return true;
}

static void release(void *state)
{
    struct python_reader *reader = state;
    free(reader->classes.items);
    free(reader->parts.items);
    free(reader->modules.items);
    word_map_free(&reader->indexes);
}

const struct language python_language = {
    .state_bytes = sizeof(struct python_reader),
    .evidence = EVIDENCE_RUNTIME,
    .begin = begin,
    .inspect = inspect,
    .assign = assign,
    .read_text = read_text,
    .release = release,
};
