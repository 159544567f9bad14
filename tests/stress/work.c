#include "libclient/os/memory.h"
#include "libclient/profile/sampled_heap.h"
#include "tests/stress/stress.h"

#include <unistd.h>

enum {
    HELD_COUNT = 256,
    MAILBOX_COUNT = 4096,
    MAX_BURST_COUNT = 2048,
    RUN_COUNT = 8, /* of mailboxes, for bursts */
};

/* An allocation's address, and above it the mark that it was filled with; or 0. The mark is kept
 * outside, so that it shows if the heap gives the same memory to two holders. */
typedef uint64_t item;

static _Atomic item mailboxes[MAILBOX_COUNT + RUN_COUNT * MAX_BURST_COUNT];

static uint64_t *words_of(item held)
{
    return (uint64_t *)(held & ((1ULL << ADDRESS_BITS) - 1));
}

static uint64_t stamp(item held, size_t offset)
{
    return ((held >> ADDRESS_BITS << 32) + offset) * 0x9e3779b97f4a7c15 | 1;
}

/* The next offset that carries a stamp. Large allocations get few, since page faults are slow. */
static size_t next_offset(size_t offset, size_t usable_bytes)
{
    size_t last = usable_bytes - sizeof(uint64_t);
    size_t stride = usable_bytes <= 128 ? sizeof(uint64_t) : 1ULL << highest_bit(usable_bytes / 4);
    return offset == last ? usable_bytes : min_size(offset + stride, last);
}

static item fill(uint64_t *random, void *pointer, size_t bytes)
{
    if (!pointer) {
        CHECK(stress_is_lean);
        return 0;
    }
    size_t usable_bytes = sampled_heap_usable_bytes(pointer);
    CHECK(usable_bytes >= bytes && (uintptr_t)pointer % MIN_ALIGNMENT == 0);
    item held = (uintptr_t)pointer | random_below(random, 1 << 16) << ADDRESS_BITS;
    for (size_t offset = 0; offset < usable_bytes; offset = next_offset(offset, usable_bytes))
        words_of(held)[offset / sizeof(uint64_t)] = stamp(held, offset);
    return held;
}

/* Checks the first kept_bytes of what `fill` wrote to an allocation of usable_bytes. */
static void verify(item held, const uint64_t *words, size_t usable_bytes, size_t kept_bytes)
{
    for (size_t offset = 0; offset + sizeof *words <= min_size(kept_bytes, usable_bytes);
         offset = next_offset(offset, usable_bytes))
        CHECK(words[offset / sizeof *words] == stamp(held, offset));
}

static void drop(item held)
{
    if (held)
        verify(held, words_of(held), sampled_heap_usable_bytes(words_of(held)), SIZE_MAX);
    calls_free(words_of(held));
}

/* Each order of magnitude is rarer than the one before. */
static size_t random_bytes(uint64_t *random)
{
    uint64_t dice = random_below(random, 10000);
    size_t bound = dice < 7000   ? 256
                   : dice < 9000 ? KIBIBYTES(4)
                   : dice < 9700 ? KIBIBYTES(64)
                   : dice < 9950 ? KIBIBYTES(512)
                   : dice < 9995 ? MEBIBYTES(5)
                                 : MEBIBYTES(64);
    return random_below(random, bound);
}

static item make_zeroed(uint64_t *random, size_t bytes)
{
    const uint64_t *words = calls_allocate(0, bytes, true);
    size_t stride = bytes < KIBIBYTES(1) ? sizeof *words : 1ULL << highest_bit(bytes / 16);
    for (size_t offset = 0; words && offset + sizeof *words <= bytes; offset += stride)
        CHECK(words[offset / sizeof *words] == 0);
    return fill(random, (void *)words, bytes);
}

static item make_aligned(uint64_t *random, size_t bytes)
{
    size_t alignment = (size_t)1 << random_below(random, 22);
    void *pointer = calls_allocate(alignment, bytes, false);
    CHECK((uintptr_t)pointer % alignment == 0);
    if (pointer && alignment >= os_page_bytes())
        heap_note_advice(pointer, bytes, random_below(random, 2) ? MADV_HUGEPAGE : MADV_DONTDUMP);
    return fill(random, pointer, bytes);
}

static item make(uint64_t *random)
{
    size_t bytes = random_bytes(random);
    uint64_t dice = random_below(random, 32);
    return dice == 0   ? make_aligned(random, bytes)
           : dice <= 3 ? make_zeroed(random, bytes)
                       : fill(random, calls_allocate(0, bytes, false), bytes);
}

static item resize(uint64_t *random, item held)
{
    size_t old_bytes = sampled_heap_usable_bytes(words_of(held));
    size_t bytes = 1 + (random_below(random, 2) ? random_bytes(random)
                                                : old_bytes / 2 + random_below(random, old_bytes));
    void *moved = calls_reallocate(words_of(held), bytes);
    if (!moved) {
        CHECK(stress_is_lean && bytes > old_bytes);
        return held;
    }
    verify(held, moved, old_bytes, bytes);
    return fill(random, moved, bytes);
}

/* Allocates many objects of one size, and frees as many: its own, or another thread's. */
static size_t burst(uint64_t *random)
{
    size_t run = random_below(random, RUN_COUNT);
    size_t bytes = (size_t)16 << run;
    size_t count = random_below(random, min_size(MAX_BURST_COUNT, KIBIBYTES(512) / bytes));
    _Atomic item *shared = &mailboxes[MAILBOX_COUNT + run * MAX_BURST_COUNT];
    item items[MAX_BURST_COUNT];
    for (size_t i = 0; i < count; i++)
        items[i] = fill(random, calls_allocate(0, bytes, false), bytes);
    bool passes_on = random_below(random, 2);
    for (size_t i = 0; i < count; i++)
        drop(passes_on ? atomic_exchange(&shared[i], items[i]) : items[i]);
    return count;
}

static item swap_with_mailbox(uint64_t *random, item held)
{
    return atomic_exchange(&mailboxes[random_below(random, MAILBOX_COUNT)], held);
}

void work_for(uint64_t *random, size_t operation_count)
{
    item items[HELD_COUNT] = {0};
    size_t done_count = 0;
    for (; done_count < operation_count; done_count++) {
        item *held = &items[random_below(random, HELD_COUNT)];
        uint64_t dice = random_below(random, 4000);
        if (dice == 0) {
            usleep((useconds_t)random_below(random, 50000)); /* for its cache to be taken */
        } else if (dice < 10) {
            done_count += burst(random);
        } else if (!*held) {
            *held = make(random);
        } else if (dice < 500) {
            *held = resize(random, *held);
        } else if (dice < 1000) {
            *held = swap_with_mailbox(random, *held);
        } else {
            drop(*held);
            *held = 0;
        }
    }
    for (size_t i = 0; i < HELD_COUNT; i++)
        drop(i % 2 ? items[i] : swap_with_mailbox(random, items[i]));
    atomic_fetch_add_explicit(&stress_operation_count, done_count, memory_order_relaxed);
}

void work_empty_mailboxes(void)
{
    for (size_t i = 0; i < sizeof mailboxes / sizeof *mailboxes; i++)
        drop(atomic_exchange(&mailboxes[i], 0));
}
