#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_release.h"
#include "libclient/heap/shard.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    SHARD_COUNT = 3,
    HELD_COUNT = 48,
    MARK_STRIDE_PAGES = 32
};

/* The first byte of some pages, chosen by address, so that later holders look at the same ones. */
#define for_each_mark(address, span, from)                                                     \
    for (uintptr_t address = round_up((span)->start + (from), MARK_STRIDE_PAGES * PAGE_BYTES); \
         (address) < span_end(span); (address) += MARK_STRIDE_PAGES * PAGE_BYTES)

static void mark(const struct span *span, char value)
{
    for_each_mark(address, span, 0) {
        *(char *)address = value;
    }
}

static void expect_marks(const struct span *span, size_t from, size_t to, char value)
{
    for_each_mark(address, span, from) {
        assert_true(address - span->start >= to || *(char *)address == value);
    }
}

static size_t random_length(uint64_t *random)
{
    return 1 + random_below(random, 1ULL << random_below(random, 11));
}

static struct span *allocate_any(uint64_t *random)
{
    size_t shard = random_below(random, SHARD_COUNT);
    size_t page_count = random_length(random);
    size_t alignment = random_below(random, 4) ? PAGE_BYTES : PAGE_BYTES << random_below(random, 9);
    struct span *span = page_heap_allocate(shard, page_count, alignment, PAGE_USE_BULK);
    assert_true(span->state == SPAN_BLOCK && span->page_count == page_count);
    assert_int_equal(span->start % alignment, 0);
    expect_marks(span, span_dirty_bytes(span), SIZE_MAX, 0);
    return span;
}

static void resize(struct span *span, size_t page_count, char value)
{
    struct span before = *span;
    bool resized = page_heap_resize(span, page_count, true);
    assert_true(resized || page_count > before.page_count);
    assert_int_equal(span->start, before.start);
    assert_int_equal(span->page_count, resized ? page_count : before.page_count);
    expect_marks(span, 0, span_bytes(&before), value);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    struct span *held[HELD_COUNT] = {0};
    uint64_t random = random_seed();
    for (size_t step = 0; step < 4000; step++) {
        size_t index = random_below(&random, HELD_COUNT);
        char value = (char)(index + 1);
        if (!held[index]) {
            mark(held[index] = allocate_any(&random), value);
        } else if (random_below(&random, 3) == 0) {
            resize(held[index], random_length(&random), value);
            mark(held[index], value);
        } else {
            expect_marks(held[index], 0, SIZE_MAX, value);
            page_heap_free(held[index], 0);
            held[index] = NULL;
        }

        size_t held_bytes = 0;
        for (size_t i = 0; i < HELD_COUNT; i++)
            held_bytes += held[i] ? span_bytes(held[i]) : 0;
        assert_int_equal(footprint_bytes() - page_heap_free_bytes(), held_bytes);
        if (step % 100 == 0) {
            page_release(ANY_AGE, random_below(&random, MEBIBYTES(8)), 0);
            assert_heap_valid();
        }
    }
    for (size_t i = 0; i < HELD_COUNT; i++)
        if (held[i])
            page_heap_free(held[i], 0);
}

static void uses_another_shards_pages_before_new_ones(void **state)
{
    (void)state;
    page_heap_free(page_heap_allocate(1, 100, 0, PAGE_USE_BULK), 0);
    size_t committed_bytes = footprint_bytes();
    struct span *span = page_heap_allocate(2, 100, 0, PAGE_USE_BULK);
    assert_int_equal(footprint_bytes(), committed_bytes);
    assert_true(span_dirty_bytes(span) >= span_bytes(span));
    page_heap_free(span, 0);
}

static void freed_neighbours_serve_a_longer_request(void **state)
{
    (void)state;
    struct span *whole = page_heap_allocate(0, 120, 0, PAGE_USE_BULK);
    page_heap_free(whole, 0);
    size_t committed_bytes = footprint_bytes();
    struct span *parts[12];
    for (size_t i = 0; i < ARRAY_LENGTH(parts); i++)
        parts[i] = page_heap_allocate(0, 10, 0, PAGE_USE_BULK);
    for (size_t i = 0; i < ARRAY_LENGTH(parts); i++)
        page_heap_free(parts[i * 5 % ARRAY_LENGTH(parts)], 0);
    whole = page_heap_allocate(0, 120, 0, PAGE_USE_BULK);
    assert_int_equal(footprint_bytes(), committed_bytes);
    page_heap_free(whole, 0);
}

static void a_block_grows_back_into_what_it_gave_up(void **state)
{
    (void)state;
    struct span *span = page_heap_allocate(0, 1000, 0, PAGE_USE_BULK);
    assert_true(page_heap_resize(span, 10, true));
    assert_true(page_heap_resize(span, 1000, true));
    assert_true(page_heap_resize(
        span, pages_for(round_up(span->start + 1, MEBIBYTES(1)) - span->start), true));
    page_release(ANY_AGE, SIZE_MAX, 0);
    /* Not to the very end, which may share a large kernel page and so not be released. */
    assert_true(page_heap_resize(span, 900, true));
    page_heap_free(span, 0);
}

static void releases_at_once_if_there_is_no_delay_or_the_heap_is_over_its_soft_limit(void **state)
{
    (void)state;
    enum tunable_id ids[] = {TUNABLE_RELEASE_DELAY_MS, TUNABLE_SOFT_LIMIT_BYTES};
    for (int64_t i = 0; i < 2; i++) {
        reset_tunables();
        retune(ids[i], i * (int64_t)MEBIBYTES(1));
        size_t committed_bytes = footprint_bytes();
        page_heap_free(page_heap_allocate(0, pages_for(MEBIBYTES(3)), 0, PAGE_USE_BULK), INT64_MAX);
        assert_true(footprint_bytes() <= committed_bytes + MEBIBYTES(1));
    }
}

static void an_aligned_request_reuses_a_hole_that_is_aligned_already(void **state)
{
    (void)state;
    for (size_t alignment = 2 * PAGE_BYTES; alignment <= MEBIBYTES(4); alignment *= 4) {
        struct span *spans[9];
        for (size_t i = 0; i < ARRAY_LENGTH(spans); i++)
            spans[i] = page_heap_allocate(0, pages_for(alignment), alignment, PAGE_USE_BULK);
        page_release(ANY_AGE, SIZE_MAX, 0);
        size_t committed_bytes = footprint_bytes();
        page_heap_free(spans[4], 0);
        spans[4] = page_heap_allocate(1, pages_for(alignment), alignment, PAGE_USE_BULK);
        assert_int_equal(footprint_bytes(), committed_bytes);
        for (size_t i = 0; i < ARRAY_LENGTH(spans); i++)
            page_heap_free(spans[i], 0);
    }
}

int main(void)
{
    use_shards(SHARD_COUNT);
    const struct CMUnitTest tests[] = {
        HEAP_TEST(agrees_with_a_model),
        HEAP_TEST(uses_another_shards_pages_before_new_ones),
        HEAP_TEST(freed_neighbours_serve_a_longer_request),
        HEAP_TEST(an_aligned_request_reuses_a_hole_that_is_aligned_already),
        HEAP_TEST(a_block_grows_back_into_what_it_gave_up),
        HEAP_TEST(releases_at_once_if_there_is_no_delay_or_the_heap_is_over_its_soft_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
