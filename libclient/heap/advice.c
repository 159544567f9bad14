#include "libclient/heap/advice.h"

#include "libclient/heap/huge_pages.h"
#include "libclient/heap/page_map.h"

/* Each has one bit in the page map's marks. */
static const struct {
    int given;
    int undone_by;
} lasting[] = {
    {MADV_HUGEPAGE, MADV_NOHUGEPAGE},   {MADV_DONTFORK, MADV_DOFORK},
    {MADV_WIPEONFORK, MADV_KEEPONFORK}, {MADV_DONTDUMP, MADV_DODUMP},
    {MADV_MERGEABLE, MADV_UNMERGEABLE}, {MADV_RANDOM, MADV_NORMAL},
    {MADV_SEQUENTIAL, MADV_NORMAL},     {MADV_GUARD_INSTALL, MADV_GUARD_REMOVE},
};

enum {
    LASTING_COUNT = sizeof lasting / sizeof *lasting
};

_Static_assert(LASTING_COUNT <= 8, "a mark is one byte");

static atomic_bool has_marks;

static _Atomic uint8_t *marks_at(uintptr_t address)
{
    return &page_map_own_leaf(address)->advice_marks[page_map_unit_index(address)];
}

void advice_note(uintptr_t start, size_t bytes, int advice)
{
    if (bytes >= MAX_BLOCK_BYTES || !page_map_contains(start))
        return;
    uintptr_t end = page_map_find_granule(round_down(start, GRANULE_BYTES), start + bytes, false);
    if (advice == MADV_HUGEPAGE) {
        huge_pages_withdraw(start, end - start);
        huge_pages_expect(start, end - start);
    }
    for (size_t kind = 0; kind < LASTING_COUNT; kind++) {
        if (lasting[kind].given != advice)
            continue;
        store_relaxed(has_marks, true);
        for (uintptr_t address = start; address < end;
             address = round_up(address + 1, OS_HUGE_PAGE_BYTES))
            *marks_at(address) |= (uint8_t)(1U << kind);
    }
}

/* A unit that the range covers in part keeps its marks, for the sake of its other owners. */
static unsigned take_marks(uintptr_t start, uintptr_t end)
{
    unsigned marks = 0;
    for (uintptr_t next; start < end; start = next) {
        next = min_size(round_up(start + 1, OS_HUGE_PAGE_BYTES), end);
        marks |= next - start == OS_HUGE_PAGE_BYTES ? atomic_exchange(marks_at(start), 0)
                                                    : load_relaxed(*marks_at(start));
    }
    return marks;
}

static void undo(uintptr_t start, size_t bytes, unsigned marks)
{
    struct os_pages pages = os_pages_within(start, bytes);
    for (; marks && pages.bytes; marks &= marks - 1)
        os_advise(pages.start, pages.bytes, lasting[lowest_bit(marks)].undone_by);
}

void advice_undo(uintptr_t start, size_t bytes)
{
    if (unlikely(load_relaxed(has_marks)))
        undo(start, bytes, take_marks(start, start + bytes));
}

void advice_undo_all(uintptr_t start, size_t bytes)
{
    struct os_pages pages = os_pages_within(start, bytes);
    os_make_writable(pages.start, pages.bytes);
    huge_pages_expect(start, bytes);
    undo(start, bytes, (1U << LASTING_COUNT) - 1);
}
