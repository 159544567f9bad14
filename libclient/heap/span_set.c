#include "libclient/heap/span_set.h"

/* A request's own bin mixes spans that are long enough with ones that are not. */
enum {
    OWN_BIN_TRIES = 4,
    ALIGNED_BIN_TRIES = 8,
    MAX_ALIGNED_TRIES = 64,
};

static size_t bin_of(size_t page_count)
{
    if (page_count < 1 << SPAN_SET_EXACT_SHIFT)
        return page_count;
    size_t doubling = highest_bit(page_count);
    size_t step = (page_count >> (doubling - SPAN_SET_STEP_SHIFT)) - (1 << SPAN_SET_STEP_SHIFT);
    return (1 << SPAN_SET_EXACT_SHIFT) +
           ((doubling - SPAN_SET_EXACT_SHIFT) << SPAN_SET_STEP_SHIFT) + step;
}

void span_set_add(struct span_set *set, struct span *span)
{
    size_t bin = bin_of(span->page_count);
    span_list_push(&set->bins[bin], span);
    set->bin_masks[bin / 64] |= 1ULL << bin % 64;
    store_relaxed(set->word_mask, load_relaxed(set->word_mask) | 1ULL << bin / 64);
    add_relaxed(set->page_count, span->page_count);
}

void span_set_remove(struct span_set *set, struct span *span)
{
    size_t bin = bin_of(span->page_count);
    span_list_remove(&set->bins[bin], span);
    set->bin_masks[bin / 64] &= ~((uint64_t)!set->bins[bin] << bin % 64);
    uint64_t emptied_word = (uint64_t)!set->bin_masks[bin / 64] << bin / 64;
    store_relaxed(set->word_mask, load_relaxed(set->word_mask) & ~emptied_word);
    sub_relaxed(set->page_count, span->page_count);
}

static struct span *first_above(const struct span_set *set, size_t bin)
{
    size_t word = bin / 64;
    uint64_t bins = set->bin_masks[word] & ~1ULL << bin % 64;
    if (!bins) {
        uint64_t words = load_relaxed(set->word_mask) & ~1ULL << word;
        if (!words)
            return NULL;
        word = lowest_bit(words);
        bins = set->bin_masks[word];
    }
    return set->bins[word * 64 + lowest_bit(bins)];
}

struct span *span_set_find_fit(const struct span_set *set, size_t page_count)
{
    size_t bin = bin_of(page_count);
    struct span *span = set->bins[bin];
    for (int tries = 0; span && tries < OWN_BIN_TRIES; tries++) {
        if (span->page_count >= page_count)
            return span;
        span = span_list_next(set->bins[bin], span);
    }
    return first_above(set, bin);
}

/* A hole that such a request left may be too short for the worst case, and yet do. */
struct span *span_set_find_aligned(const struct span_set *set, size_t page_count, size_t alignment)
{
    size_t sure_count = page_count + pages_for(alignment) - 1;
    int all_tries = 0;
    for (struct span *first = first_above(set, bin_of(page_count) - 1);
         first && first->page_count < sure_count && all_tries < MAX_ALIGNED_TRIES;
         first = first_above(set, bin_of(first->page_count))) {
        struct span *span = first;
        for (int tries = 0; span && tries < ALIGNED_BIN_TRIES; tries++, all_tries++) {
            if (round_up(span->start, alignment) + (page_count << PAGE_SHIFT) <= span_end(span))
                return span;
            span = span_list_next(first, span);
        }
    }
    return span_set_find_fit(set, sure_count);
}

struct span *span_set_find_longest(const struct span_set *set)
{
    uint64_t words = load_relaxed(set->word_mask);
    if (!words)
        return NULL;
    size_t word = highest_bit(words);
    return set->bins[word * 64 + highest_bit(set->bin_masks[word])];
}

struct span *span_set_find_idle(const struct span_set *set, int64_t cutoff_ms)
{
    for (size_t word = SPAN_SET_BIN_COUNT / 64; word-- > 0;)
        for (uint64_t bins = set->bin_masks[word]; bins; bins ^= 1ULL << highest_bit(bins)) {
            struct span *oldest = set->bins[word * 64 + highest_bit(bins)]->previous;
            if (oldest->idle_since_ms <= cutoff_ms)
                return oldest;
        }
    return NULL;
}

bool span_set_may_fit(const struct span_set *set, size_t page_count)
{
    return load_relaxed(set->page_count) >= page_count &&
           load_relaxed(set->word_mask) >> bin_of(page_count) / 64 != 0;
}
