#include "libclient/heap/advice.h"

#include "libclient/heap/huge_pages.h"
#include "libclient/heap/page_map.h"

/* Each has one bit in the page map's marks. Every kernel knows the first. */
static const struct {
    int given;
    int undone_by;
} lasting[] = {
    {MADV_DONTFORK, MADV_DOFORK},       {MADV_HUGEPAGE, MADV_NOHUGEPAGE},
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

/* Sends the free of an object down the slow path, if it has a page to itself. That path copes with
 * a cleared tag on any span, so it does not matter whose the memory is by now. */
static void divert_free(uintptr_t address)
{
    uint32_t tag = load_relaxed(*page_map_own_tag(address));
    size_t object_bytes = size_classes[(uint8_t)tag].object_bytes;
    if (object_bytes >= PAGE_BYTES)
        store_relaxed(*page_map_own_tag(address - page_map_offset(tag, address) % object_bytes), 0);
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
        divert_free(start);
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

/* Where the kernel refuses, new pages take the place of the old. It does so under a filter, and in
 * a child for what MADV_DONTFORK has left out. */
static void undo(uintptr_t start, size_t bytes, unsigned marks, unsigned certain_marks)
{
    struct os_pages pages = os_pages_within(start, bytes);
    for (; marks && pages.bytes; marks &= marks - 1) {
        unsigned kind = lowest_bit(marks);
        if (!os_advise(pages.start, pages.bytes, lasting[kind].undone_by) &&
            certain_marks >> kind & 1) {
            huge_pages_break(pages.start, pages.bytes);
            os_map_over(pages.start, pages.bytes);
            break;
        }
    }
}

void advice_undo(uintptr_t start, size_t bytes)
{
    if (unlikely(load_relaxed(has_marks)))
        undo(start, bytes, take_marks(start, start + bytes), ~0U);
}

void advice_undo_all(uintptr_t start, size_t bytes)
{
    struct os_pages pages = os_pages_within(start, bytes);
    os_make_writable(pages.start, pages.bytes);
    huge_pages_expect(start, bytes);
    undo(start, bytes, (1U << LASTING_COUNT) - 1, 1);
}

size_t advice_class_of(uintptr_t address)
{
    const struct span *span = load_relaxed(has_marks) ? page_map_span(address) : NULL;
    return span && span->state == SPAN_OBJECTS && address - span->start < span_bytes(span) &&
                   size_class_divides(span->class_id, address - span->start)
               ? span->class_id
               : 0;
}

void advice_undo_object(uintptr_t address, size_t class_id)
{
    advice_undo(address, size_classes[class_id].object_bytes);
    store_relaxed(*page_map_own_tag(address), page_map_tag_of(page_map_span(address), class_id));
}
