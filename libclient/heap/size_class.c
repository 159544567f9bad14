#include "libclient/heap/size_class.h"

#include "libclient/heap/settings.h"

/* Every thread may hold a batch of every class, so a batch is small in bytes; but even large
 * objects move several at a time, since a trip costs the same whatever it carries. */
#define BATCH_BYTES KIBIBYTES(16)
#define LARGE_BATCH_BYTES MEBIBYTES(1)
enum {
    MIN_BATCH_OBJECTS = 8,
    MAX_BATCH_OBJECTS = 1024
};

/* The look-up table is indexed by size / 16. A doubling has eight classes, `step` entries apart. */
#define NTH(class_id, step, n) [(7 + (n)) * (step) + 1 ...(8 + (n)) * (step)] = ((class_id) + (n))
#define DOUBLING(class_id, step)                                                \
    NTH(class_id, step, 1), NTH(class_id, step, 2), NTH(class_id, step, 3),     \
        NTH(class_id, step, 4), NTH(class_id, step, 5), NTH(class_id, step, 6), \
        NTH(class_id, step, 7), NTH(class_id, step, 8)

/* clang-format off */
const uint8_t size_class_lookup[MAX_OBJECT_BYTES / MIN_ALIGNMENT + 1] = {
    1, 1, 2, 3, 4, 5, 6, 7, 8,
    DOUBLING(8, 1),    DOUBLING(16, 2),   DOUBLING(24, 4),    DOUBLING(32, 8),
    DOUBLING(40, 16),  DOUBLING(48, 32),  DOUBLING(56, 64),   DOUBLING(64, 128),
    DOUBLING(72, 256), DOUBLING(80, 512), DOUBLING(88, 1024),
};
/* clang-format on */

struct size_class size_classes[CLASS_COUNT];
uint64_t size_class_reciprocals[CLASS_COUNT];
static uint16_t suitable_batches[CLASS_COUNT];

/* Short spans drain sooner. Long ones need fewer descriptors and fewer trips to the page heap, and
 * the CPU prefetches along them; that counts most for the smallest objects, which are the most
 * numerous. */
static size_t span_pages_for(size_t object_bytes)
{
    size_t pages =
        pages_for(object_bytes <= CACHE_LINE_BYTES ? object_bytes * MAX_SPAN_OBJECTS
                                                   : max_size(KIBIBYTES(16), object_bytes));
    while (pages * PAGE_BYTES % object_bytes > pages * PAGE_BYTES / 32)
        pages++;
    return pages;
}

void size_class_init(void)
{
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        size_t object_bytes = size_class_bytes(class_id);
        size_t span_pages = span_pages_for(object_bytes);
        size_classes[class_id] = (struct size_class){
            .object_bytes = (uint32_t)object_bytes,
            .span_pages = (uint16_t)span_pages,
            .span_objects = (uint16_t)(span_pages * PAGE_BYTES / object_bytes),
        };
        size_class_reciprocals[class_id] = UINT64_MAX / object_bytes + 1;
        size_t least_count =
            min_size(size_class_index(class_id, LARGE_BATCH_BYTES), MIN_BATCH_OBJECTS);
        suitable_batches[class_id] = (uint16_t)clamp_size(size_class_index(class_id, BATCH_BYTES),
                                                          least_count, MAX_BATCH_OBJECTS);
    }
}

size_t size_class_max_batch(size_t class_id)
{
    size_t chosen = settings_size(TUNABLE_TRANSFER_BATCH_OBJECTS);
    return chosen ? chosen : suitable_batches[class_id];
}
