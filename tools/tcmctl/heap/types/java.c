#include "tools/tcmctl/heap/types/java.h"

#include "tools/tcmctl/heap/base/progress.h"
#include "tools/tcmctl/heap/types/java_spaces.h"

#include <ctype.h>

enum {
    HEADER_CLASS = 8,
    MIN_OBJECT_BYTES = 16,
    MAX_NAME_BYTES = 1024,
    MAX_CLASS_COUNT = 1 << 20,
    NO_CLASS = MAX_CLASS_COUNT,
};

struct java_reader {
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

static uint32_t class_at(struct java_heap *heap, uint64_t klass)
{
    struct java_reader *reader = heap->reader;
    uint64_t known = word_map_get(&reader->indexes, klass);
    if (known)
        return (uint32_t)(known - 1);
    /* A Klass is a C++ object, so it begins with a pointer into libjvm. */
    const struct region *vtable = image_region_at(reader->image, image_word(reader->image, klass));
    char name[MAX_NAME_BYTES];
    if (!vtable || heap->classes.count == MAX_CLASS_COUNT || !read_class_name(reader, klass, name))
        return NO_CLASS;
    vector_push(heap->classes,
                (struct java_class){
                    .name = must(strdup(name)),
                    .layout = (int32_t)hotspot_int(&reader->vm, klass, "Klass::_layout_helper"),
                    .is_mirror = strcmp(name, "java.lang.Class") == 0,
                    .is_dormant = hotspot_word(&reader->vm, klass, "Klass::_java_mirror") == 0,
                });
    *word_map_at(&reader->indexes, klass) = heap->classes.count;
    return (uint32_t)heap->classes.count - 1;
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

static bool read_object(struct java_heap *heap, uint64_t address, struct java_object *object)
{
    const struct java_reader *reader = heap->reader;
    uint64_t klass =
        image_number(reader->image, address + HEADER_CLASS, reader->class_pointer_bytes);
    *object = (struct java_object){
        .start = address,
        .class_index =
            klass ? class_at(heap, reader->class_base + (klass << reader->class_shift)) : NO_CLASS,
    };
    if (object->class_index != NO_CLASS)
        object->bytes = size_of(reader, &heap->classes.items[object->class_index], address);
    return object->bytes >= MIN_OBJECT_BYTES && object->bytes % WORD_BYTES == 0;
}

/* A humongous object runs on through several spaces, and has the last of them to itself. What
 * cannot be parsed, such as an object that is being made, is stepped over word by word. */
void java_visit(struct java_heap *heap, java_object_fn *visit, void *context)
{
    struct java_reader *reader = heap->reader;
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
                struct java_object object;
                if (gap < spaces->gaps.count && spaces->gaps.items[gap].start <= address) {
                    address = MAX(address, spaces->gaps.items[gap].end);
                    gap++;
                } else if (!java_spaces_is_dead(spaces, reader->image, space, address) &&
                           read_object(heap, address, &object)) {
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
static void count_object(const struct java_object *object, void *context)
{
    struct java_heap *heap = context;
    const struct inventory *inventory = heap->reader->inventory;
    struct java_class *class = &heap->classes.items[object->class_index];
    if (class->is_dormant)
        return;
    class->object_count++;
    class->bytes += object->bytes;
    if (class->layout < 0 || class->is_mirror)
        return;
    for (uint64_t at = MIN_OBJECT_BYTES; at < MIN(object->bytes, IMAGE_PAGE_BYTES);
         at += WORD_BYTES) {
        struct object target;
        if (inventory_find(inventory, image_word(inventory->image, object->start + at), &target) &&
            inventory_is_live(inventory, target.id))
            vector_push(heap->holds, (struct java_hold){object->start, object->bytes,
                                                        object->class_index, target.id});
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

struct java_heap *java_read_heap(const struct inventory *inventory)
{
    struct java_heap *heap = array_new(1, sizeof *heap);
    heap->reader = array_new(1, sizeof *heap->reader);
    *heap->reader = (struct java_reader){.inventory = inventory, .image = inventory->image};
    if (!hotspot_open(&heap->reader->vm, inventory->image) || !prepare(heap->reader)) {
        java_free(heap);
        return NULL;
    }
    java_visit(heap, count_object, heap);
    return heap;
}

void java_free(struct java_heap *heap)
{
    if (!heap)
        return;
    vector_for_each(class, heap->classes)
        free(class->name);
    free(heap->classes.items);
    free(heap->holds.items);
    hotspot_close(&heap->reader->vm);
    java_spaces_free(&heap->reader->spaces);
    word_map_free(&heap->reader->indexes);
    free(heap->reader);
    free(heap);
}

struct search {
    uint64_t address;
    struct java_object *found;
};

static void match(const struct java_object *object, void *context)
{
    const struct search *search = context;
    if (search->address - object->start < object->bytes)
        *search->found = *object;
}

bool java_find(struct java_heap *heap, uint64_t address, bool may_walk, struct java_object *object)
{
    *object = (struct java_object){0};
    struct search search = {address, object};
    size_t count = vector_count_up_to(heap->holds, address);
    if (count > 0) {
        const struct java_hold *hold = &heap->holds.items[count - 1];
        match(&(struct java_object){hold->start, hold->bytes, hold->class_index}, &search);
    }
    if (object->bytes == 0 && may_walk)
        java_visit(heap, match, &search);
    return object->bytes > 0;
}
