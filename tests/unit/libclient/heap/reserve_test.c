#include "libclient/heap/reserve.h"
#include "tests/unit/libclient/heap/fixture.h"

static void commits_in_steps_and_keeps_count(void **state)
{
    (void)state;
    struct span *held[32] = {0};
    size_t committed_bytes = 0;
    uint64_t released_bytes = footprint_totals().released_bytes;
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
        assert_int_equal(footprint_bytes(), committed_bytes);
        assert_int_equal(footprint_totals().released_bytes, released_bytes);
        if (step % 50 == 0) {
            reserve_unmap(ANY_AGE, GRANULE_BYTES);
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

static void unmaps_only_long_holes_that_are_old_enough(void **state)
{
    (void)state;
    struct span *spans[3];
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    spans[0] = reserve_commit(pages_for(MEBIBYTES(1)), MEBIBYTES(2));
    spans[1] = reserve_commit_at(span_end(spans[0]), pages_for(MEBIBYTES(4)), PAGE_BYTES);
    spans[2] = reserve_commit_at(span_end(spans[1]), pages_for(MEBIBYTES(1)), PAGE_BYTES);
    uintptr_t hole = spans[1]->start;
    spans[1]->idle_since_ms = 100;
    reserve_decommit(spans[1]);
    reserve_unmap(99, GRANULE_BYTES);
    reserve_unmap(100, MEBIBYTES(4));
    assert_true(page_map_contains(hole));
    reserve_unmap(100, MEBIBYTES(2));
    assert_false(page_map_contains(hole));
    assert_int_equal(msync((void *)hole, os_page_bytes(), MS_ASYNC), -1);

    /* The gap is filled before the heap spreads. */
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    spans[1] = reserve_commit(pages_for(MEBIBYTES(3)), PAGE_BYTES);
    assert_int_equal(spans[1]->start, hole);
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i++)
        reserve_decommit(spans[i]);
}

static void goes_round_a_mapping_that_is_not_its_own(void **state)
{
    (void)state;
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    struct span *first = reserve_commit(pages_for(MEBIBYTES(4)), PAGE_BYTES);
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    char *other = (char *)span_end(first) + GRANULE_BYTES;
    assert_int_equal(os_map_at((uintptr_t)other, GRANULE_BYTES), 0);
    *other = 1;
    assert_null(reserve_commit_at(span_end(first), pages_for(MEBIBYTES(1)), PAGE_BYTES));
    struct span *second = reserve_commit(pages_for(MEBIBYTES(1)), PAGE_BYTES);
    assert_true(second->start > (uintptr_t)other && *other == 1);
    assert_false(page_map_contains((uintptr_t)other));
    reserve_decommit(first);
    reserve_decommit(second);
    os_unmap((uintptr_t)other, GRANULE_BYTES);
}

static pthread_barrier_t ready;

static void *commit_some(void *spans)
{
    pthread_barrier_wait(&ready);
    for (size_t i = 0; i < 200; i++)
        ((struct span **)spans)[i] = reserve_commit(pages_for(GRANULE_BYTES), GRANULE_BYTES);
    return NULL;
}

static void threads_that_run_out_together_map_one_step_between_them(void **state)
{
    (void)state;
    static struct span *spans[64][200];
    pthread_t threads[ARRAY_LENGTH(spans)];
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    pthread_barrier_init(&ready, NULL, ARRAY_LENGTH(threads));
    for (size_t i = 0; i < ARRAY_LENGTH(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, commit_some, spans[i]), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(threads); i++)
        pthread_join(threads[i], NULL);
    size_t unused_bytes = reserve_bytes();
    size_t used_bytes = footprint_bytes();
    for (size_t i = 0; i < ARRAY_LENGTH(threads); i++)
        for (size_t k = 0; k < ARRAY_LENGTH(*spans); k++)
            reserve_decommit(spans[i][k]);
    assert_true(unused_bytes < used_bytes / 6);
}

static void unmaps_what_is_not_committed(void **state)
{
    (void)state;
    struct span *span = reserve_commit(pages_for(MEBIBYTES(1)), PAGE_BYTES);
    uintptr_t start = span->start;
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    assert_true(page_map_contains(start));
    reserve_decommit(span);
    size_t reserved_bytes = reserve_bytes();
    reserve_unmap(ANY_AGE, GRANULE_BYTES);
    assert_false(page_map_contains(start));
    assert_true(reserve_bytes() + MEBIBYTES(1) <= reserved_bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(commits_in_steps_and_keeps_count),
        HEAP_TEST(commits_in_place_only_what_is_free),
        HEAP_TEST(the_hard_limit_holds_to_the_page),
        HEAP_TEST(unmaps_only_long_holes_that_are_old_enough),
        HEAP_TEST(goes_round_a_mapping_that_is_not_its_own),
        HEAP_TEST(threads_that_run_out_together_map_one_step_between_them),
        HEAP_TEST(unmaps_what_is_not_committed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
