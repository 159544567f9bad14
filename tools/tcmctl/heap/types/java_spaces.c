#include "tools/tcmctl/heap/types/java_spaces.h"

enum {
    MAX_REGION_COUNT = 1 << 20,
    MAX_THREAD_COUNT = 1 << 20,
    MIN_FILLER_WORDS = 2,
};

/* G1 leaves dead objects in regions that are nearly full, and knows them by its last marking. It
 * does not describe that to debuggers, so it is known by its shape in JDK 17, or done without. */
enum {
    MAX_COLLECTOR_BYTES = 4096,
    MARKER_COLLECTOR = 8,
    MARKER_HEAD_BYTES = 256,
    BITMAP_ORIGIN = 8,
    BITMAP_COVERED_WORDS = 16,
    BITMAP_SHIFT = 24,
    BITMAP_WORDS = 32,
    BITMAP_BIT_COUNT = 40,
    MARKED_END_AFTER_REGION_TYPE = 36,
};

static bool is_bitmap(struct image *image, uint64_t marker, uint64_t bitmap, uint64_t origin)
{
    return bitmap - marker < MARKER_HEAD_BYTES &&
           image_word(image, bitmap + BITMAP_ORIGIN) == origin &&
           image_word(image, bitmap + BITMAP_BIT_COUNT) ==
               image_word(image, bitmap + BITMAP_COVERED_WORDS) >>
                   image_number(image, bitmap + BITMAP_SHIFT, 1) % 8;
}

/* The marker has two bitmaps in it, and points to the finished one and then to the other. */
static void find_marks(struct java_spaces *spaces, struct hotspot *vm, uint64_t heap)
{
    struct image *image = vm->image;
    uint64_t origin =
        hotspot_word(vm, heap + hotspot_place(vm, "CollectedHeap::_reserved"), "MemRegion::_start");
    for (uint64_t field = 0; field < MAX_COLLECTOR_BYTES; field += WORD_BYTES) {
        uint64_t marker = image_word(image, heap + field);
        if (image_word(image, marker + MARKER_COLLECTOR) != heap)
            continue;
        for (uint64_t at = 0; at < MARKER_HEAD_BYTES; at += WORD_BYTES) {
            uint64_t bitmap = image_word(image, marker + at);
            if (is_bitmap(image, marker, bitmap, origin) &&
                is_bitmap(image, marker, image_word(image, marker + at + WORD_BYTES), origin)) {
                spaces->marks = image_word(image, bitmap + BITMAP_WORDS);
                spaces->marks_origin = origin;
                spaces->marks_shift = 3 + image_number(image, bitmap + BITMAP_SHIFT, 1) % 8;
                return;
            }
        }
    }
}

bool java_spaces_is_dead(const struct java_spaces *spaces, struct image *image,
                         const struct java_space *space, uint64_t address)
{
    uint64_t bit = (address - spaces->marks_origin) >> spaces->marks_shift;
    return address < space->marked_end &&
           !(image_number(image, spaces->marks + bit / 8, 1) >> bit % 8 & 1);
}

static struct java_space *add_space(struct java_spaces *spaces, struct hotspot *vm, uint64_t space,
                                    const char *bottom, const char *top)
{
    struct range used = {hotspot_word(vm, space, bottom), hotspot_word(vm, space, top)};
    if (!space || used.start >= used.end)
        return NULL;
    vector_push(spaces->used, (struct java_space){.range = used});
    return &spaces->used.items[spaces->used.count - 1];
}

static void find_g1(struct java_spaces *spaces, struct hotspot *vm, uint64_t heap)
{
    uint64_t table = heap + hotspot_place(vm, "G1CollectedHeap::_hrm") +
                     hotspot_place(vm, "HeapRegionManager::_regions");
    uint64_t regions = hotspot_word(vm, table, "G1HeapRegionTable::_base");
    uint64_t count = MIN(hotspot_word(vm, table, "G1HeapRegionTable::_length"), MAX_REGION_COUNT);
    find_marks(spaces, vm, heap);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t region = image_word(vm->image, regions + i * WORD_BYTES);
        struct java_space *space =
            add_space(spaces, vm, region, "HeapRegion::_bottom", "HeapRegion::_top");
        if (!space || !spaces->marks)
            continue;
        uint64_t end = hotspot_word(vm, region + MARKED_END_AFTER_REGION_TYPE, "HeapRegion::_type");
        if (end <= space->range.end)
            space->marked_end = end;
    }
}

static void find_parallel(struct java_spaces *spaces, struct hotspot *vm)
{
    uint64_t young = hotspot_word(vm, 0, "ParallelScavengeHeap::_young_gen");
    uint64_t old = hotspot_word(vm, 0, "ParallelScavengeHeap::_old_gen");
    const uint64_t all[] = {hotspot_word(vm, young, "PSYoungGen::_eden_space"),
                            hotspot_word(vm, young, "PSYoungGen::_from_space"),
                            hotspot_word(vm, young, "PSYoungGen::_to_space"),
                            hotspot_word(vm, old, "PSOldGen::_object_space")};
    for (size_t i = 0; i < ARRAY_LENGTH(all); i++)
        add_space(spaces, vm, all[i], "MutableSpace::_bottom", "MutableSpace::_top");
}

static void find_serial(struct java_spaces *spaces, struct hotspot *vm, uint64_t heap)
{
    uint64_t young = hotspot_word(vm, heap, "GenCollectedHeap::_young_gen");
    uint64_t old = hotspot_word(vm, heap, "GenCollectedHeap::_old_gen");
    const uint64_t all[] = {hotspot_word(vm, young, "DefNewGeneration::_eden_space"),
                            hotspot_word(vm, young, "DefNewGeneration::_from_space"),
                            hotspot_word(vm, old, "TenuredGeneration::_the_space")};
    for (size_t i = 0; i < ARRAY_LENGTH(all); i++)
        add_space(spaces, vm, all[i], "Space::_bottom", "ContiguousSpace::_top");
}

/* Each thread's allocation buffer ends with room for a filler object. */
static void find_gaps(struct java_spaces *spaces, struct hotspot *vm)
{
    uint64_t list = hotspot_word(vm, 0, "ThreadsSMRSupport::_java_thread_list");
    uint64_t threads = hotspot_word(vm, list, "ThreadsList::_threads");
    uint64_t count = MIN(hotspot_int(vm, list, "ThreadsList::_length"), MAX_THREAD_COUNT);
    uint64_t spare_words =
        MAX(hotspot_int(vm, 0, "ThreadLocalAllocBuffer::_reserve_for_allocation_prefetch"),
            MIN_FILLER_WORDS);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t buffer =
            image_word(vm->image, threads + i * WORD_BYTES) + hotspot_place(vm, "Thread::_tlab");
        uint64_t top = hotspot_word(vm, buffer, "ThreadLocalAllocBuffer::_top");
        uint64_t end = hotspot_word(vm, buffer, "ThreadLocalAllocBuffer::_end");
        if (top && top <= end)
            vector_push(spaces->gaps, (struct range){top, end + spare_words * WORD_BYTES});
    }
}

bool java_spaces_find(struct java_spaces *spaces, struct hotspot *vm)
{
    uint64_t heap = hotspot_word(vm, 0, "Universe::_collectedHeap");
    if (hotspot_flag(vm, "UseG1GC"))
        find_g1(spaces, vm, heap);
    else if (hotspot_flag(vm, "UseParallelGC"))
        find_parallel(spaces, vm);
    else if (hotspot_flag(vm, "UseSerialGC"))
        find_serial(spaces, vm, heap);
    else
        return false;
    find_gaps(spaces, vm);
    vector_sort_by_key(spaces->used);
    vector_sort_by_key(spaces->gaps);
    return true;
}

void java_spaces_free(struct java_spaces *spaces)
{
    free(spaces->used.items);
    free(spaces->gaps.items);
}
