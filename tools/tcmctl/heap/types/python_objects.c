#include "tools/tcmctl/heap/types/python_objects.h"

#include "tools/tcmctl/heap/model/pools.h"
#include "tools/tcmctl/heap/source/module.h"

enum {
    OLDEST_MINOR_VERSION = 11,
    NEWEST_MINOR_VERSION = 13,
    MAX_METACLASS_DEPTH = 4,
    MAX_BASE_DEPTH = 32,
    MAX_NAME_BYTES = 256,
    MAX_ENTRY_COUNT = 1 << 14, /* of the dicts that are read: those of classes and modules */

    CLASS_BASE = 256,
    CLASS_DICT = 264,
    CLASS_QUALIFIED_NAME = 872, /* of a heap class; a word less in 3.11 */
    STRING_LENGTH = 16,
    STRING_STATE = 32,
    STRING_IS_COMPACT = 1 << 5,
    STRING_IS_ASCII = 1 << 6,
    TABLE_LOG2_INDEX_BYTES = 9,
    TABLE_KIND = 10,
    TABLE_ENTRY_COUNT = 24,
    TABLE_INDEXES = 32,
    TABLE_KIND_WITH_HASHES = 0,
};

#define IS_METACLASS (1ULL << 31)

bool python_open(struct python *python, struct image *image)
{
    struct module *module;
    *python = (struct python){image, .class_of_classes = pools_find_python(image, &module)};
    if (!python->class_of_classes)
        return false;
    python->minor_version =
        image_word(image, module_export(image, module, "Py_Version")) >> 16 & 0xff;
    /* Without the global lock, an object has another header. */
    bool is_known = python->minor_version >= OLDEST_MINOR_VERSION &&
                    python->minor_version <= NEWEST_MINOR_VERSION &&
                    image_word(image, python->class_of_classes + PYTHON_OBJECT_CLASS) ==
                        python->class_of_classes;
    if (!is_known)
        image_warn(image,
                   "Python's objects are not named: that takes CPython 3.%d to 3.%d, with the GIL",
                   OLDEST_MINOR_VERSION, NEWEST_MINOR_VERSION);
    return is_known;
}

uint64_t python_flags_of(const struct python *python, uint64_t object)
{
    return image_word(python->image,
                      image_word(python->image, object + PYTHON_OBJECT_CLASS) + PYTHON_CLASS_FLAGS);
}

bool python_is_class(const struct python *python, uint64_t address)
{
    for (int depth = 0;
         depth < MAX_METACLASS_DEPTH && python_flags_of(python, address) & IS_METACLASS; depth++)
        if ((address = image_word(python->image, address + PYTHON_OBJECT_CLASS)) ==
            python->class_of_classes)
            return true;
    return false;
}

/* Returns how many bytes it took. */
static size_t encode_utf8(uint32_t code, char bytes[4])
{
    size_t count = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = count - 1; i > 0; i--, code >>= 6)
        bytes[i] = (char)(0x80 | (code & 0x3f));
    bytes[0] = (char)(count == 1 ? code : 0xff00U >> count | code);
    return count;
}

bool python_string(const struct python *python, uint64_t object, char *buffer, size_t capacity)
{
    struct image *image = python->image;
    uint64_t state = image_number(image, object + STRING_STATE, 1), width = state >> 2 & 7;
    if (!(python_flags_of(python, object) & PYTHON_IS_STRING) || !(state & STRING_IS_COMPACT) ||
        width > 4)
        return false;
    bool is_old = python->minor_version == 11;
    uint64_t text = object + (state & STRING_IS_ASCII ? (is_old ? 48 : 40) : (is_old ? 72 : 56));
    uint64_t length = image_word(image, object + STRING_LENGTH);
    size_t used = 0;
    for (uint64_t i = 0; i < length && used + 4 < capacity; i++)
        used += encode_utf8((uint32_t)image_number(image, text + i * width, width), buffer + used);
    buffer[used] = '\0';
    return true;
}

bool python_next_entry(const struct python *python, uint64_t dict, uint64_t *index, uint64_t *key,
                       uint64_t *value)
{
    struct image *image = python->image;
    uint64_t table = image_word(image, dict + PYTHON_DICT_TABLE);
    if (!(python_flags_of(python, dict) & PYTHON_IS_DICT) ||
        *index >= MIN(image_word(image, table + TABLE_ENTRY_COUNT), MAX_ENTRY_COUNT))
        return false;
    uint64_t entries = table + TABLE_INDEXES +
                       (1ULL << image_number(image, table + TABLE_LOG2_INDEX_BYTES, 1) % 64);
    bool has_hashes = image_number(image, table + TABLE_KIND, 1) == TABLE_KIND_WITH_HASHES;
    uint64_t pair = entries + ((*index)++ * (2 + has_hashes) + has_hashes) * WORD_BYTES;
    *key = image_word(image, pair);
    *value = image_word(image, pair + WORD_BYTES);
    return true;
}

bool python_string_under(const struct python *python, uint64_t dict, const char *key, char *buffer,
                         size_t capacity)
{
    char found[MAX_NAME_BYTES];
    for (uint64_t index = 0, name, value; python_next_entry(python, dict, &index, &name, &value);)
        if (python_string(python, name, found, sizeof found) && strcmp(found, key) == 0)
            return python_string(python, value, buffer, capacity);
    return false;
}

bool python_derives_from(const struct python *python, uint64_t class, const char *name)
{
    struct image *image = python->image;
    char found[MAX_NAME_BYTES];
    for (int depth = 0; class && depth < MAX_BASE_DEPTH; depth++) {
        if (!(image_word(image, class + PYTHON_CLASS_FLAGS) & PYTHON_IS_HEAP_CLASS) &&
            image_string(image, image_word(image, class + PYTHON_CLASS_NAME), found,
                         sizeof found) &&
            strcmp(found, name) == 0)
            return true;
        class = image_word(image, class + CLASS_BASE);
    }
    return false;
}

/* Puts the classes and functions that a heap class lies in before its name. */
static void qualify(const struct python *python, uint64_t class, char name[MAX_NAME_BYTES])
{
    uint64_t slot = class + CLASS_QUALIFIED_NAME - (python->minor_version == 11 ? WORD_BYTES : 0);
    char whole[MAX_NAME_BYTES];
    const char *dot = python_string(python, image_word(python->image, slot), whole, sizeof whole)
                          ? strrchr(whole, '.')
                          : NULL;
    if (dot && strcmp(dot + 1, name) == 0)
        memcpy(name, whole, strlen(whole) + 1);
}

/* A class that is written in C has its module in its name. */
char *python_class_name(const struct python *python, uint64_t class)
{
    struct image *image = python->image;
    char name[MAX_NAME_BYTES], module[MAX_NAME_BYTES];
    image_string(image, image_word(image, class + PYTHON_CLASS_NAME), name, sizeof name);
    bool has_module = image_word(image, class + PYTHON_CLASS_FLAGS) & PYTHON_IS_HEAP_CLASS &&
                      !strchr(name, '.') &&
                      python_string_under(python, image_word(image, class + CLASS_DICT),
                                          "__module__", module, sizeof module) &&
                      strcmp(module, "builtins") != 0;
    if (has_module)
        qualify(python, class, name);
    return has_module ? format_string("%s.%s", module, name) : must(strdup(*name ? name : "?"));
}
