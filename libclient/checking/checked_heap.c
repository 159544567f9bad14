/* Takes the place of sampled_heap.h for the entry points, by the linker's --wrap. It guards every
 * allocation, keeps freed ones in quarantine, and validates the heap now and then, and at exit. */
#include "libclient/checking/guarded.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/validate.h"
#include "libclient/profile/sampled_heap.h"

#include <stdlib.h>
#include <string.h>

#define WRAP(name)                                                                        \
    __typeof__(sampled_heap_##name) checked_##name __asm__("__wrap_sampled_heap_" #name); \
    __typeof__(sampled_heap_##name) unchecked_##name __asm__("__real_sampled_heap_" #name)

WRAP(allocate);
WRAP(reallocate);
WRAP(free);
WRAP(usable_bytes);
WRAP(rounded_bytes);

#define QUARANTINE_BYTES MEBIBYTES(32)
enum {
    /* Ring n holds allocations of up to 512 * 16^n bytes, as many as QUARANTINE_BYTES allows. */
    RING_COUNT = 5,
    RING_SHIFT = 4,
    LONGEST_RING_COUNT = QUARANTINE_BYTES / 512,
    MIN_FREES_PER_VALIDATION = 65536,
    HEAP_BYTES_PER_FREE = 256,
    FRESH_PATTERN = 0xaa,
};

static struct ring {
    _Atomic size_t next;
    _Atomic(void *) pointers[LONGEST_RING_COUNT];
} rings[RING_COUNT];

static void release(void *pointer)
{
    if (pointer)
        unchecked_free(guarded_check_retired(pointer));
}

static void quarantine(void *pointer, size_t bytes)
{
    for (size_t i = 0; i < RING_COUNT; i++) {
        size_t count = (size_t)LONGEST_RING_COUNT >> RING_SHIFT * i;
        if (bytes <= QUARANTINE_BYTES / count) {
            pointer = atomic_exchange(&rings[i].pointers[rings[i].next++ % count], pointer);
            break;
        }
    }
    release(pointer);
}

static void validate(void)
{
    const char *finding = heap_validate();
    if (finding) {
        os_complain(finding);
        abort();
    }
}

/* A validation takes time in proportion to the heap, so a larger heap gets fewer. */
static void validate_if_due(void)
{
    static _Atomic size_t free_count;
    size_t due_count = MIN_FREES_PER_VALIDATION + footprint_bytes() / HEAP_BYTES_PER_FREE;
    if (++free_count >= due_count && atomic_exchange(&free_count, 0) >= due_count)
        validate();
}

void *checked_allocate(size_t alignment, size_t bytes, bool zeroed)
{
    /* No fast path can have succeeded before the first call gets here. */
    if (!(load_relaxed(cache_registry_diversions) & DIVERT_FOR_CHECKING))
        housekeeping_divert(DIVERT_FOR_CHECKING, true);

    size_t all_bytes = min_size(bytes, MAX_BLOCK_BYTES) + guarded_overhead_bytes(alignment);
    void *memory = unchecked_allocate(alignment, all_bytes, zeroed);
    if (!memory)
        return NULL;
    void *pointer = guarded_make(memory, unchecked_usable_bytes(memory), alignment, bytes);
    return zeroed ? pointer : memset(pointer, FRESH_PATTERN, min_size(bytes, PAGE_BYTES));
}

void checked_free(void *pointer)
{
    quarantine(pointer, guarded_retire(pointer));
    validate_if_due();
}

/* A small allocation always moves, which exposes stale pointers to it. For a large one that would
 * make growth in small steps quadratic. */
void *checked_reallocate(void *pointer, size_t bytes)
{
    size_t old_bytes = guarded_check_live(pointer);
    void *memory = guarded_plain_memory(pointer);
    if (memory && min_size(old_bytes, bytes) > HEAP_MAX_MOVED_OBJECT_BYTES) {
        /* If it moves, the old header must not pass for a live one. */
        guarded_unseal(pointer);
        void *resized = unchecked_reallocate(memory, min_size(bytes, MAX_BLOCK_BYTES) +
                                                         guarded_overhead_bytes(0));
        memory = resized ? resized : memory;
        pointer =
            guarded_make(memory, unchecked_usable_bytes(memory), 0, resized ? bytes : old_bytes);
        return resized ? pointer : NULL;
    }
    void *moved = checked_allocate(0, bytes, false);
    if (moved) {
        memcpy(moved, pointer, min_size(old_bytes, bytes));
        checked_free(pointer);
    }
    return moved;
}

size_t checked_usable_bytes(const void *pointer)
{
    return guarded_check_live(pointer);
}

size_t checked_rounded_bytes(size_t alignment, size_t bytes)
{
    return unchecked_rounded_bytes(alignment, bytes) ? bytes : 0;
}

__attribute__((destructor)) static void check_at_exit(void)
{
    for (struct ring *ring = rings; ring < rings + RING_COUNT; ring++)
        for (size_t i = 0; i < min_size(ring->next, LONGEST_RING_COUNT); i++)
            release(atomic_exchange(&ring->pointers[i], NULL));
    validate();
}
