/* Size classes: steps of 16 bytes up to 256, then eight per doubling up to 256 KiB. So rounding
 * wastes at most 12.5% above 128 bytes, and the class of a multiple of a power of two is a multiple
 * of it too, which aligned allocation relies on. Class 0 means "no object". */
#pragma once

#include "libclient/heap/terms.h"

enum {
    CLASS_COUNT = 97,
    MAX_SPAN_OBJECTS = 512
};

struct size_class {
    uint32_t object_bytes;
    uint16_t span_pages;
    uint16_t span_objects;
};

/* The first is constant; the others are valid after size_class_init. */
extern HIDDEN const uint8_t size_class_lookup[MAX_OBJECT_BYTES / MIN_ALIGNMENT + 1];
extern HIDDEN struct size_class size_classes[CLASS_COUNT];
/* 2^64 / object_bytes, rounded up: multiplying by it divides. */
extern HIDDEN uint64_t size_class_reciprocals[CLASS_COUNT];

void size_class_init(void);

/* bytes <= MAX_OBJECT_BYTES */
static ALWAYS_INLINE size_t size_class_of(size_t bytes)
{
    return size_class_lookup[(bytes + MIN_ALIGNMENT - 1) / MIN_ALIGNMENT];
}

/* Needs no size_class_init. */
static inline size_t size_class_bytes(size_t class_id)
{
    return class_id <= 16 ? class_id * 16 : ((class_id - 1) % 8 + 9) << ((class_id - 1) / 8 + 3);
}

/* True if an object starts at this offset into a span: the fraction of offset / size is zero, but
 * for the reciprocal's rounding error, which is below the offset. */
static ALWAYS_INLINE bool size_class_divides(size_t class_id, size_t offset)
{
    return offset * size_class_reciprocals[class_id] <= INT32_MAX;
}

static inline size_t size_class_index(size_t class_id, size_t offset)
{
    return (size_t)(((unsigned __int128)offset * size_class_reciprocals[class_id]) >> 64);
}

/* The largest batch: transfer_batch_objects, or if that is 0, what suits the size. */
size_t size_class_max_batch(size_t class_id);
