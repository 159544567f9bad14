/* The classes of C++ objects that have virtual functions, by the Itanium ABI: an object begins with
 * a pointer into its vtable, and just before that lies a pointer to its type_info. */
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/types/types.h"
#include "tools/tcmctl/symbols/demangle.h"

#include <inttypes.h>

enum {
    MAX_NAME_BYTES = 4096,
    TYPE_INFO_NAME = 8,
};

extern const struct language cxx_language;

static bool read_type_name(struct image *image, uint64_t type_info, char name[MAX_NAME_BYTES])
{
    return image_string(image, image_word(image, type_info + TYPE_INFO_NAME), name,
                        MAX_NAME_BYTES) &&
           *name;
}

/* A type_info is itself an object of one of three classes. Without the C++ library's file their
 * names cannot be read, and it gets the benefit of the doubt. */
static bool is_type_info(struct image *image, uint64_t address)
{
    uint64_t vtable = image_word(image, address);
    uint64_t own_type_info = image_word(image, vtable - WORD_BYTES);
    if (!module_at(image, address) || !module_at(image, vtable) || !module_at(image, own_type_info))
        return false;
    char name[MAX_NAME_BYTES];
    if (!read_type_name(image, own_type_info, name))
        return module_at(image, image_word(image, own_type_info + TYPE_INFO_NAME)) != NULL;
    return strncmp(name, "N10__cxxabiv1", strlen("N10__cxxabiv1")) == 0 &&
           strstr(name, "class_type_info");
}

/* gcore gives code no segment, so what is known is only that it is no data. */
static bool may_be_code(struct image *image, uint64_t address)
{
    const struct region *region = image_region_at(image, address);
    return region && region->module && (region->is_executable || !region->data);
}

static char *name_class(struct image *image, uint64_t vtable)
{
    struct module *module = module_at(image, vtable);
    const uint8_t *head = image_bytes(image, vtable - 2 * WORD_BYTES, 3 * WORD_BYTES);
    /* Only the vtable of a complete object has 0 as its offset to the top. */
    if (!head || load_word(head) != 0)
        return NULL;
    uint64_t type_info = load_word(head + WORD_BYTES);
    char name[MAX_NAME_BYTES];
    if (type_info && !is_type_info(image, type_info))
        return NULL;
    if (type_info && read_type_name(image, type_info, name))
        return demangle_type(name + (*name == '*'));
    if (!type_info && (image_region_at(image, vtable)->is_writable ||
                       !may_be_code(image, load_word(head + 2 * WORD_BYTES))))
        return NULL;

    char *class = module_class_of_vtable(image, module, vtable);
    return class ? class
                 : format_string("vtable at %s+0x%" PRIx64, module_name(module),
                                 vtable - module->bias);
}

static uint32_t type_of_vtable(struct word_map *by_vtable, struct types *types, uint64_t vtable)
{
    struct image *image = types->inventory->image;
    if (vtable % WORD_BYTES != 0 || inventory_span_at(types->inventory, vtable))
        return NO_TYPE;
    /* Stored plus one, so that "none" is remembered too. */
    uint64_t known = word_map_get(by_vtable, vtable);
    if (known || !module_at(image, vtable))
        return known ? (uint32_t)(known - 1) : NO_TYPE;
    CLEANUP(cleanup_free) char *name = name_class(image, vtable);
    uint32_t type = name ? types_intern(types, name, &cxx_language) : NO_TYPE;
    *word_map_at(by_vtable, vtable) = type + 1;
    return type;
}

/* new T[n] puts n before the elements. A number and then one member is more likely a struct. */
static bool is_array(struct image *image, const struct object *object, uint64_t count,
                     uint64_t vtable)
{
    uint64_t first = object->start + WORD_BYTES;
    uint64_t max_stride = MIN((object->bytes - WORD_BYTES) / count, MAX_NAME_BYTES);
    for (uint64_t stride = WORD_BYTES; stride <= max_stride; stride += WORD_BYTES)
        if (image_word(image, first + stride) == vtable &&
            image_word(image, first + (count - 1) * stride) == vtable)
            return true;
    return false;
}

/* NO_TYPE if it is neither such an object nor an array of them. */
static uint32_t type_of(struct word_map *by_vtable, struct types *types,
                        const struct object *object)
{
    struct image *image = types->inventory->image;
    uint64_t first = image_word(image, object->start);
    if (first >= object->bytes / WORD_BYTES)
        return type_of_vtable(by_vtable, types, first);
    if (first < 2)
        return NO_TYPE;

    uint64_t vtable = image_word(image, object->start + WORD_BYTES);
    uint32_t element = type_of_vtable(by_vtable, types, vtable);
    if (element == NO_TYPE || !is_array(image, object, first, vtable))
        return NO_TYPE;
    CLEANUP(cleanup_free) char *name = format_string("%s[]", types->table.items[element].name);
    return types_intern(types, name, &cxx_language);
}

static void inspect(void *by_vtable, struct types *types, const struct object *object)
{
    types->of[object->id] = type_of(by_vtable, types, object);
}

static void release(void *by_vtable)
{
    word_map_free(by_vtable);
}

const struct language cxx_language = {sizeof(struct word_map), EVIDENCE_VTABLE, .inspect = inspect,
                                      .release = release};
