#include "libclient/heap/reserve.h"
#include "tests/unit/libclient/heap/fixture.h"

static void commits_in_steps_and_keeps_count(void **state)
{
    (void)state;
    struct span *held[32] = {0};
    size_t committed_bytes = 0;
    uint64_t released_bytes = reserve_totals().released_bytes;
    uint64_t random = random_seed();
    for (size_t step = 0; step < 2000 + ARRAY_LENGTH(held); step++) {
        struct span **span =
            &held[step < 2000 ? random_below(&random, ARRAY_LENGTH(held)) : step - 2000];
        if (*span) {
            committed_bytes -= span_bytes(*span);
            released_bytes += span_bytes(*span);
            reserve_decommit(*span);
            *span = NULL;
        } else if (step < 2000) {
            size_t page_count = 1 + random_below(&random, 1000);
            size_t step_bytes = PAGE_BYTES << random_below(&random, 9);
            *span = reserve_commit(page_count, step_bytes);
            assert_in_range((*span)->page_count, page_count,
                            page_count + pages_for(step_bytes) - 1);
            (*span)->state = SPAN_BLOCK;
            committed_bytes += span_bytes(*span);
        }
        assert_int_equal(reserve_committed_bytes(), committed_bytes);
        assert_int_equal(reserve_totals().released_bytes, released_bytes);
        if (step % 50 == 0) {
            reserve_unmap();
            assert_heap_valid();
        }
    }
}

static void commits_in_place_only_what_is_free(void **state)
{
    (void)state;
    struct span *first = reserve_commit(2, PAGE_BYTES);
    assert_null(reserve_commit_at(first->start, 1, PAGE_BYTES));
    struct span *second = reserve_commit_at(span_end(first), 3, PAGE_BYTES);
    assert_int_equal(second->start, span_end(first));
    assert_int_equal(second->page_count, 3);
    uintptr_t start = first->start;
    reserve_decommit(first);
    assert_null(reserve_commit_at(start, 3, PAGE_BYTES));
    reserve_decommit(second);
}

static void the_hard_limit_holds_to_the_page(void **state)
{
    (void)state;
    retune(TUNABLE_HARD_LIMIT_BYTES, 10 * PAGE_BYTES);
    assert_null(reserve_commit(11, PAGE_BYTES));
    struct span *span = reserve_commit(10, OS_HUGE_PAGE_BYTES);
    assert_int_equal(span->page_count, 10);
    assert_null(reserve_commit(1, PAGE_BYTES));
    assert_null(reserve_commit_at(span_end(span), 1, PAGE_BYTES));
    reserve_decommit(span);
}

static void knows_the_soft_limit_and_the_peak(void **state)
{
    (void)state;
    assert_false(reserve_over_soft_limit(MAX_BLOCK_BYTES));
    retune(TUNABLE_SOFT_LIMIT_BYTES, MEBIBYTES(1));
    assert_false(reserve_over_soft_limit(MEBIBYTES(1)));
    assert_true(reserve_over_soft_limit(MEBIBYTES(1) + 1));

    size_t bytes = MEBIBYTES(1024);
    assert_true(reserve_over_peak(bytes));
    reserve_decommit(reserve_commit(pages_for(bytes), PAGE_BYTES));
    assert_false(reserve_over_peak(bytes));
    uint64_t refaulted_bytes = reserve_totals().refaulted_bytes;
    reserve_decommit(reserve_commit(1, PAGE_BYTES));
    assert_int_equal(reserve_totals().refaulted_bytes - refaulted_bytes, PAGE_BYTES);
}

static void unmaps_what_is_not_committed(void **state)
{
    (void)state;
    struct span *span = reserve_commit(1, PAGE_BYTES);
    uintptr_t start = span->start;
    reserve_unmap();
    assert_true(page_map_contains(start));
    reserve_decommit(span);
    reserve_unmap();
    assert_false(page_map_contains(start));
    assert_int_equal(reserve_totals().reserved_bytes, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(commits_in_steps_and_keeps_count), HEAP_TEST(commits_in_place_only_what_is_free),
        HEAP_TEST(the_hard_limit_holds_to_the_page), HEAP_TEST(knows_the_soft_limit_and_the_peak),
        HEAP_TEST(unmaps_what_is_not_committed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
