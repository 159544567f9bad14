#include "libclient/heap/hollow.h"

#include "libclient/heap/page_release.h"

struct run {
    size_t first;
    size_t end;
};

/* The bits of a run that fall in one word of a bitmap. */
static uint64_t bits_in_word(struct run run, size_t word)
{
    size_t first = clamp_size(run.first, word * 64, word * 64 + 64);
    size_t end = clamp_size(run.end, word * 64, word * 64 + 64);
    return first < end ? UINT64_MAX >> (64 - (end - first)) << first % 64 : 0;
}

/* Removes the lowest run of set bits from a nonzero mask. */
static struct run take_run(uint64_t *mask)
{
    uint64_t rest = *mask & (*mask + (*mask & -*mask));
    uint64_t bits = *mask ^ rest;
    *mask = rest;
    return (struct run){lowest_bit(bits), highest_bit(bits) + 1};
}

static struct run objects_on(const struct span *span, struct run pages)
{
    return (struct run){
        size_class_index(span->class_id, pages.first * SMALL_PAGE_BYTES),
        min_size(size_class_index(span->class_id, pages.end * SMALL_PAGE_BYTES - 1) + 1,
                 size_classes[span->class_id].span_objects),
    };
}

uint64_t hollow_candidates(const struct span *span)
{
    uint64_t pages = 0;
    for (size_t page = 0; page < span_bytes(span) / SMALL_PAGE_BYTES; page++) {
        struct run objects = objects_on(span, (struct run){page, page + 1});
        uint64_t used_bits = 0;
        for (size_t word = objects.first / 64; word * 64 < objects.end; word++)
            used_bits |= bits_in_word(objects, word) & ~span->free_bits[word];
        pages |= (uint64_t)!used_bits << page;
    }
    return pages & ~span->hollow_bits;
}

uint64_t hollow_objects(const struct span *span, size_t word)
{
    uint64_t bits = 0;
    for (uint64_t pages = span->hollow_bits; pages;)
        bits |= bits_in_word(objects_on(span, take_run(&pages)), word);
    return bits;
}

void hollow_add(struct span *span, uint64_t pages)
{
    span->hollow_bits |= pages;
    int count = 0;
    for (size_t word = 0; word * 64 < size_classes[span->class_id].span_objects; word++)
        count += __builtin_popcountll(hollow_objects(span, word));
    span->hollow_count = (uint16_t)count;
}

uint64_t hollow_release(const struct span *span, uint64_t pages)
{
    uint64_t released = 0;
    while (pages) {
        struct run run = take_run(&pages);
        if (page_release_range(span->start + run.first * SMALL_PAGE_BYTES,
                               (run.end - run.first) * SMALL_PAGE_BYTES))
            released |= bits_in_word(run, 0);
    }
    return released;
}
