#include "libclient/heap/page_heap.h"
#include "libclient/os/process.h"
#include "tests/unit/libclient/heap/fixture.h"

static bool are_possible(void)
{
    return os_page_bytes() == KIBIBYTES(4);
}

/* An untouched block that makes the heap large. */
static void *enlarge_heap(void)
{
    void *block = allocate(MEBIBYTES(256));
    retune(TUNABLE_HUGE_PAGES, 1);
    return block;
}

static void small_objects_get_them_in_a_large_heap_unless_they_are_off(void **state)
{
    (void)state;
    retune(TUNABLE_HUGE_PAGES, 1);
    assert_false(huge_pages_wanted(PAGE_USE_DENSE, PAGE_BYTES));
    void *block = enlarge_heap();
    assert_int_equal(huge_pages_wanted(PAGE_USE_DENSE, PAGE_BYTES), are_possible());
    retune(TUNABLE_HUGE_PAGES, 0);
    assert_false(huge_pages_wanted(PAGE_USE_DENSE, PAGE_BYTES));
    deallocate(block);
}

static void untouched_blocks_earn_none(void **state)
{
    (void)state;
    void *block = enlarge_heap();
    uint64_t filled_bytes = huge_pages_filled_bytes();
    void *blocks[50];
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        blocks[i] = memset(allocate(MEBIBYTES(3)), 1, 1);
    assert_int_equal(huge_pages_filled_bytes(), filled_bytes);
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        deallocate(blocks[i]);
    deallocate(block);
}

static void touched_blocks_earn_a_bounded_credit(void **state)
{
    (void)state;
    void *block = enlarge_heap();
    char *touched = memset(allocate(MEBIBYTES(4)), 1, MEBIBYTES(4));
    huge_pages_wanted(PAGE_USE_BULK, MEBIBYTES(2)); /* judges earlier probes */
    huge_pages_committed(PAGE_USE_BULK, false, (uintptr_t)touched, MEBIBYTES(4));
    size_t granted_bytes = 0;
    while (granted_bytes < MEBIBYTES(1024) && huge_pages_wanted(PAGE_USE_BULK, MEBIBYTES(2)))
        granted_bytes += MEBIBYTES(2);
    assert_int_equal(granted_bytes > 0, are_possible() && os_may(OS_PROBE_RESIDENCY));
    assert_true(granted_bytes <= reserve_committed_bytes());
    deallocate(touched);
    deallocate(block);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(small_objects_get_them_in_a_large_heap_unless_they_are_off),
        HEAP_TEST(untouched_blocks_earn_none),
        HEAP_TEST(touched_blocks_earn_a_bounded_credit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
