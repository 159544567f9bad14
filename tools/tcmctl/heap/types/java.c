/* The objects on a HotSpot JVM's own heap, which malloc never sees, and the native memory that they
 * hold. Garbage that the collector has not found yet is counted with the rest. */
#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/types/java_spaces.h"
#include "tools/tcmctl/heap/types/types.h"

#include <ctype.h>

enum {
    HEADER_CLASS = 8,
    MIN_OBJECT_BYTES = 16,
    MAX_NAME_BYTES = 1024,
    MAX_CLASS_COUNT = 1 << 20,
    NO_CLASS = MAX_CLASS_COUNT,
};

struct java_class {
    int32_t layout;
    bool is_mirror;  /* java.lang.Class, whose objects differ in size */
    bool is_dormant; /* archived with the JDK, and not loaded */
};

/* A field of a Java object points into a native object. */
struct java_hold {
    struct managed_object holder;
    uint32_t target_id;
};

struct java_reader {
    struct managed_heap heap; /* first, so that it stands for the whole. Names are jcmd's. */
    VECTOR(struct java_class) classes; /* in the same order as the heap's */
    VECTOR(struct java_hold) holds;    /* in order of address */
    const struct inventory *inventory;
    struct image *image;
    struct hotspot vm;
    struct java_spaces spaces;
    struct word_map indexes; /* by the address of a Klass: its index plus one */
    size_t class_pointer_bytes;
    uint64_t class_base;
    unsigned class_shift;
    uint64_t alignment;
    uint64_t mirror_size_at;
};

extern const struct language java_language;

/* "java/util/Map$Entry" has dots, and a hidden class's "+0x" has the slash. */
static bool read_class_name(struct java_reader *reader, uint64_t klass, char name[MAX_NAME_BYTES])
{
    uint64_t symbol = hotspot_word(&reader->vm, klass, "Klass::_name");
    size_t length =
        image_number(reader->image, symbol + hotspot_place(&reader->vm, "Symbol::_length"), 2);
    if (length == 0 || length >= MAX_NAME_BYTES)
        return false;
    image_string(reader->image, symbol + hotspot_place(&reader->vm, "Symbol::_body"), name,
                 length + 1);
    for (char *letter = name; *letter; letter++)
        if (iscntrl((unsigned char)*letter))
            return false;
        else if (*letter == '/' || strncmp(letter, "+0x", 3) == 0)
            *letter = *letter == '/' ? '.' : '/';
    return strlen(name) == length;
}

static uint32_t class_at(struct java_reader *reader, uint64_t klass)
{
    uint64_t known = word_map_get(&reader->indexes, klass);
    if (known)
        return (uint32_t)(known - 1);
    /* A Klass is a C++ object, so it begins with a pointer into libjvm. */
    const struct region *vtable = image_region_at(reader->image, image_word(reader->image, klass));
    char name[MAX_NAME_BYTES];
    if (!vtable || reader->classes.count == MAX_CLASS_COUNT ||
        !read_class_name(reader, klass, name))
        return NO_CLASS;
    vector_push(reader->heap.classes, (struct type){must(strdup(name)), .language = &java_language,
                                                    .evidence = EVIDENCE_RUNTIME});
    vector_push(reader->classes,
                (struct java_class){
                    .layout = (int32_t)hotspot_int(&reader->vm, klass, "Klass::_layout_helper"),
                    .is_mirror = strcmp(name, "java.lang.Class") == 0,
                    .is_dormant = hotspot_word(&reader->vm, klass, "Klass::_java_mirror") == 0,
                });
    *word_map_at(&reader->indexes, klass) = reader->classes.count;
    return (uint32_t)reader->classes.count - 1;
}

/* A positive layout is an instance's size. A negative one is an array's, with the size of its
 * header in the third byte and log2 of an element's in the first. */
static uint64_t size_of(const struct java_reader *reader, const struct java_class *class,
                        uint64_t address)
{
    uint32_t layout = (uint32_t) class->layout;
    if (class->is_mirror)
        return image_number(reader->image, address + reader->mirror_size_at, 4) * WORD_BYTES;
    if (class->layout >= 0)
        return layout & ~1U;
    uint64_t length =
        image_number(reader->image, address + HEADER_CLASS + reader->class_pointer_bytes, 4);
    return round_up((layout >> 16 & 0xff) + (length << (layout & 3)), reader->alignment);
}

static bool read_object(struct java_reader *reader, uint64_t address, struct managed_object *object)
{
    uint64_t klass =
        image_number(reader->image, address + HEADER_CLASS, reader->class_pointer_bytes);
    *object = (struct managed_object){
        .start = address,
        .class_index = klass ? class_at(reader, reader->class_base + (klass << reader->class_shift))
                             : NO_CLASS,
    };
    if (object->class_index != NO_CLASS)
        object->bytes = size_of(reader, &reader->classes.items[object->class_index], address);
    return object->bytes >= MIN_OBJECT_BYTES && object->bytes % WORD_BYTES == 0;
}

/* A humongous object runs on through several spaces, and has the last of them to itself. What
 * cannot be parsed, such as an object that is being made, is stepped over word by word. */
static void walk(struct managed_heap *heap, managed_object_fn *visit, void *context)
{
    struct java_reader *reader = (struct java_reader *)heap;
    const struct java_spaces *spaces = &reader->spaces;
    uint64_t address = 0;
    size_t gap = 0;
    vector_for_each(space, spaces->used) {
        if (address > space->range.start)
            continue;
        /* The JDK's archived objects are mapped from a file, and may never have been written. */
        image_bytes(reader->image, space->range.start, space->range.end - space->range.start);
        struct range rest = space->range;
        for (struct piece piece; image_next_piece(reader->image, &rest, &piece);)
            for (address = MAX(address, piece.start); address < piece.start + piece.bytes;) {
                struct managed_object object;
                if (gap < spaces->gaps.count && spaces->gaps.items[gap].start <= address) {
                    address = MAX(address, spaces->gaps.items[gap].end);
                    gap++;
                } else if (!java_spaces_is_dead(spaces, reader->image, space, address) &&
                           read_object(reader, address, &object)) {
                    visit(&object, context);
                    address += object.bytes;
                } else {
                    address += WORD_BYTES;
                }
            }
        progress_show("Reading the Java heap", (uint64_t)(space - spaces->used.items),
                      spaces->used.count);
    }
}

/* Java keeps native addresses in long fields, which are aligned and never compressed. */
static void count_object(const struct managed_object *object, void *context)
{
    struct java_reader *reader = context;
    const struct inventory *inventory = reader->inventory;
    const struct java_class *class = &reader->classes.items[object->class_index];
    if (class->is_dormant)
        return;
    reader->heap.classes.items[object->class_index].object_count++;
    reader->heap.classes.items[object->class_index].bytes += object->bytes;
    if (class->layout < 0 || class->is_mirror)
        return;
    for (uint64_t at = MIN_OBJECT_BYTES; at < MIN(object->bytes, IMAGE_PAGE_BYTES);
         at += WORD_BYTES) {
        struct object target;
        if (inventory_find(inventory, image_word(inventory->image, object->start + at), &target) &&
            inventory_is_live(inventory, target.id))
            vector_push(reader->holds, (struct java_hold){*object, target.id});
    }
}

static bool prepare(struct java_reader *reader)
{
    struct hotspot *vm = &reader->vm;
    bool is_known = java_spaces_find(&reader->spaces, vm);
    reader->class_pointer_bytes = hotspot_flag(vm, "UseCompressedClassPointers") ? 4 : 8;
    if (reader->class_pointer_bytes == 4) {
        reader->class_base = hotspot_word(vm, 0, "CompressedKlassPointers::_narrow_klass._base");
        reader->class_shift =
            hotspot_int(vm, 0, "CompressedKlassPointers::_narrow_klass._shift") % 32;
    }
    uint8_t alignment = hotspot_flag(vm, "ObjectAlignmentInBytes");
    reader->alignment = alignment ? alignment : 256;
    reader->mirror_size_at = hotspot_int(vm, 0, "java_lang_Class::_oop_size_offset");
    uint64_t heap = hotspot_word(vm, 0, "Universe::_collectedHeap");
    bool is_collecting =
        image_number(reader->image, heap + hotspot_place(vm, "CollectedHeap::_is_gc_active"), 1);

    if (vm->missing)
        image_warn(reader->image,
                   "Java objects are not counted: this JVM does not describe %s as HotSpot 17 does",
                   vm->missing);
    else if (!is_known)
        image_warn(reader->image,
                   "Java objects are not counted: that takes the G1, Parallel or Serial collector");
    else if (is_collecting)
        image_warn(reader->image, "the JVM was collecting garbage, so Java counts may be off");
    return is_known && !vm->missing;
}

struct search {
    uint64_t address;
    struct managed_object *found;
};

static void match(const struct managed_object *object, void *context)
{
    const struct search *search = context;
    if (search->address - object->start < object->bytes)
        *search->found = *object;
}

static bool find(struct managed_heap *heap, uint64_t address, bool may_walk,
                 struct managed_object *object)
{
    const struct java_reader *reader = (struct java_reader *)heap;
    *object = (struct managed_object){0};
    struct search search = {address, object};
    size_t count = vector_count_up_to(reader->holds, address);
    if (count > 0)
        match(&reader->holds.items[count - 1].holder, &search);
    if (object->bytes == 0 && may_walk)
        walk(heap, match, &search);
    return object->bytes > 0;
}

static void name_by_holder(const struct java_reader *reader, struct types *types)
{
    vector_for_each(hold, reader->holds) {
        const char *class = reader->heap.classes.items[hold->holder.class_index].name;
        const struct type *type = types_of(types, hold->target_id);
        /* A buffer says more than the nested class that will free it. */
        if (!type->language || (type->language == &java_language && strchr(type->name, '$'))) {
            CLEANUP(cleanup_free) char *name = format_string("native memory of %s", class);
            types->of[hold->target_id] = types_intern(types, name, &java_language);
        }
    }
}

/* Does nothing if the process is no JVM, and warns of one that cannot be read. */
static void assign(void *state, struct types *types)
{
    struct java_reader *reader = state;
    reader->heap = (struct managed_heap){"java", "Java", .visit = walk, .find = find};
    reader->inventory = types->inventory;
    reader->image = types->inventory->image;
    if (!hotspot_open(&reader->vm, reader->image) || !prepare(reader))
        return;
    walk(&reader->heap, count_object, reader);
    name_by_holder(reader, types);
    vector_push(types->managed, &reader->heap);
}

static void release(void *state)
{
    struct java_reader *reader = state;
    vector_for_each(class, reader->heap.classes)
        free(class->name);
    free(reader->heap.classes.items);
    free(reader->classes.items);
    free(reader->holds.items);
    hotspot_close(&reader->vm);
    java_spaces_free(&reader->spaces);
    word_map_free(&reader->indexes);
}

const struct language java_language = {sizeof(struct java_reader), EVIDENCE_RUNTIME,
                                       .assign = assign, .release = release};
