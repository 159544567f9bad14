#include "libclient/heap/huge_page_cost.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    QUICK_US = 100,
    SLOW_US = 6000,
    ENDLESS_US = 1000000
};

static void note_quick_pages(size_t count)
{
    for (size_t i = 0; i < count; i++)
        huge_page_cost_note(QUICK_US);
}

static void a_long_past_counts_for_little(void **state)
{
    (void)state;
    note_quick_pages(1000);
    huge_page_cost_note(SLOW_US / 2);
    assert_false(huge_page_cost_is_too_high());
    huge_page_cost_note(SLOW_US);
    assert_true(huge_page_cost_is_too_high());

    huge_page_cost_note(ENDLESS_US);
    size_t refused_count = 0;
    for (; huge_page_cost_is_too_high(); refused_count++)
        huge_page_cost_note_growth(OS_HUGE_PAGE_BYTES, false);
    assert_in_range(refused_count, 100, 200);
}

static void only_a_thread_that_is_loading_a_large_heap_waits_regardless(void **state)
{
    (void)state;
    huge_page_cost_note(ENDLESS_US);
    huge_page_cost_note_growth(MEBIBYTES(1024), true);
    struct span *small = page_heap_allocate(0, pages_for(MEBIBYTES(4)), 0, PAGE_USE_BULK);
    assert_true(huge_page_cost_is_too_high());
    struct span *large = page_heap_allocate(0, pages_for(MEBIBYTES(200)), 0, PAGE_USE_BULK);
    assert_false(huge_page_cost_is_too_high());

    huge_page_cost_note_growth(MEBIBYTES(1024), true);
    assert_true(huge_page_cost_is_too_high());
    huge_page_cost_taken_bytes = OS_HUGE_PAGE_BYTES;
    assert_false(huge_page_cost_is_too_high());
    page_heap_free(small, 0);
    housekeeping_release_all();
    assert_true(huge_page_cost_is_too_high());
    page_heap_free(large, 0);
}

/* What it costs to write to the middle of a range that has been offered a huge page. */
static size_t bytes_for_one_write(enum page_use use)
{
    struct span *last = page_heap_allocate(0, pages_for(MEBIBYTES(2)), MEBIBYTES(2), use);
    huge_pages_advise(last->start, MEBIBYTES(2), use);
    *(char *)last->start = 1;
    huge_page_cost_note(ENDLESS_US);
    struct span *span = page_heap_allocate(0, pages_for(MEBIBYTES(2)), MEBIBYTES(2), use);
    char *start = (char *)span->start;
    huge_pages_advise(span->start, MEBIBYTES(2), use);
    start[MEBIBYTES(1)] = 1;
    size_t bytes = private_bytes(start, MEBIBYTES(2));
    assert_int_equal(has_vm_flag(start, " hg"), use == PAGE_USE_DENSE);
    page_heap_free(span, 0);
    page_heap_free(last, 0);
    housekeeping_release_all();
    return bytes;
}

static void slow_huge_pages_are_left_to_khugepaged(void **state)
{
    (void)state;
    if (!kernel_shows_pages())
        return;
    assert_int_equal(bytes_for_one_write(PAGE_USE_BULK), SMALL_PAGE_BYTES);
    /* khugepaged may come at any moment, but not every time. */
    size_t least_bytes = SIZE_MAX;
    for (size_t i = 0; i < 20; i++)
        least_bytes = min_size(least_bytes, bytes_for_one_write(PAGE_USE_DENSE));
    assert_int_equal(least_bytes, 2 * SMALL_PAGE_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(a_long_past_counts_for_little),
        HEAP_TEST(only_a_thread_that_is_loading_a_large_heap_waits_regardless),
        HEAP_TEST(slow_huge_pages_are_left_to_khugepaged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
