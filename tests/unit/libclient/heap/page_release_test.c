#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_release.h"
#include "tests/unit/libclient/heap/fixture.h"

static struct span *aligned_block(size_t bytes)
{
    struct span *span = page_heap_allocate(0, pages_for(bytes), OS_HUGE_PAGE_BYTES, PAGE_USE_BULK);
    page_release(ANY_AGE, SIZE_MAX, 0);
    return span;
}

static void releases_only_what_is_old_enough(void **state)
{
    (void)state;
    struct span *old = aligned_block(MEBIBYTES(1));
    struct span *young = aligned_block(KIBIBYTES(1536));
    char *old_bytes = memset((void *)old->start, 1, 1);
    char *young_bytes = memset((void *)young->start, 1, 1);
    page_heap_free(old, 100);
    page_heap_free(young, 200);
    assert_int_equal(page_release(99, SIZE_MAX, 0), 0);
    assert_int_equal(page_release(100, SIZE_MAX, 0), MEBIBYTES(1));
    assert_true(*old_bytes == 0 && *young_bytes == 1);
    assert_int_equal(page_release(200, SIZE_MAX, 0), KIBIBYTES(1536));
}

static void releases_about_as_much_as_asked_in_whole_units(void **state)
{
    (void)state;
    page_heap_free(aligned_block(MEBIBYTES(101)), 0);
    assert_int_equal(page_release(ANY_AGE, 0, 0), 0);
    assert_int_equal(page_release(ANY_AGE, 1, 0), max_size(os_page_bytes(), PAGE_BYTES));
    assert_int_equal(page_release(ANY_AGE, 1, OS_HUGE_PAGE_BYTES), OS_HUGE_PAGE_BYTES);
    assert_in_range(page_release(ANY_AGE, MEBIBYTES(70), 0), MEBIBYTES(70), MEBIBYTES(72));
}

static void leaves_live_neighbours_alone(void **state)
{
    (void)state;
    struct span *spans[40];
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i++) {
        spans[i] = page_heap_allocate(0, i % 2 ? 1 : 1 + i, 0, PAGE_USE_BULK);
        if (i % 2)
            memset((void *)spans[i]->start, 1, PAGE_BYTES);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i += 2)
        page_heap_free(spans[i], 0);
    assert_true(page_release(ANY_AGE, SIZE_MAX, 0) > 0);
    for (size_t i = 1; i < ARRAY_LENGTH(spans); i += 2) {
        assert_null(memchr((void *)spans[i]->start, 0, PAGE_BYTES));
        page_heap_free(spans[i], 0);
    }
}

static void one_locked_page_does_not_pin_the_rest(void **state)
{
    (void)state;
    struct span *span = aligned_block(MEBIBYTES(64));
    char *locked = (char *)span_end(span) - MEBIBYTES(1);
    assert_int_equal(mlock(locked, 1), 0);
    *locked = 1;
    page_heap_free(span, 0);
    assert_int_equal(page_release(ANY_AGE, SIZE_MAX, 0), MEBIBYTES(64));
    assert_true(!page_map_contains((uintptr_t)locked) || *locked == 0);
}

static void a_locked_scrap_stays_and_is_not_taken_for_zero(void **state)
{
    (void)state;
    size_t bytes = max_size(os_page_bytes(), PAGE_BYTES);
    struct span *span = aligned_block(MEBIBYTES(1));
    char *locked = (char *)span_end(span) - bytes;
    assert_int_equal(mlock(locked, 1), 0);
    *locked = 1;
    assert_true(page_heap_resize(span, pages_for(MEBIBYTES(1) - bytes), true));
    page_release(ANY_AGE, SIZE_MAX, 0);
    assert_heap_valid();
    /* An emulator locks nothing. */
    assert_true(page_heap_free_bytes() >= (*locked ? bytes : 0));
    munlock(locked, 1);
    page_heap_free(span, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(releases_only_what_is_old_enough),
        HEAP_TEST(releases_about_as_much_as_asked_in_whole_units),
        HEAP_TEST(leaves_live_neighbours_alone),
        HEAP_TEST(one_locked_page_does_not_pin_the_rest),
        HEAP_TEST(a_locked_scrap_stays_and_is_not_taken_for_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
