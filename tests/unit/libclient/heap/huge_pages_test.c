#include "libclient/heap/huge_page_cost.h"
#include "libclient/heap/huge_pages.h"
#include "libclient/heap/page_release.h"
#include "tests/unit/libclient/heap/fixture.h"

static bool are_possible(void)
{
    return os_page_bytes() == KIBIBYTES(4);
}

static bool are_wanted(enum page_use use)
{
    return huge_pages_grant(use, OS_HUGE_PAGE_BYTES, OS_HUGE_PAGE_BYTES) > 0;
}

/* Whatever this machine's have cost so far. */
static void find_them_quick(void)
{
    for (size_t i = 0; i < 16; i++)
        huge_page_cost_note(0);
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
    assert_false(are_wanted(PAGE_USE_DENSE));
    void *block = enlarge_heap();
    assert_int_equal(are_wanted(PAGE_USE_DENSE), are_possible());
    retune(TUNABLE_HUGE_PAGES, 0);
    assert_false(are_wanted(PAGE_USE_DENSE));

    retune(TUNABLE_HUGE_PAGES, 1);
    huge_pages_start_afresh();
    assert_false(are_wanted(PAGE_USE_DENSE));
    deallocate(block);
    assert_false(are_wanted(PAGE_USE_DENSE));
    block = enlarge_heap();
    assert_int_equal(are_wanted(PAGE_USE_DENSE), are_possible());
    deallocate(block);
}

static void a_heap_that_was_told_to_release_must_grow_before_it_gets_more(void **state)
{
    (void)state;
    void *block = enlarge_heap();
    assert_int_equal(are_wanted(PAGE_USE_DENSE), are_possible());
    housekeeping_release_all();
    void *little = allocate(MEBIBYTES(4));
    assert_false(are_wanted(PAGE_USE_DENSE));
    void *much = allocate(MEBIBYTES(16));
    assert_int_equal(are_wanted(PAGE_USE_DENSE), are_possible());
    deallocate(much);
    deallocate(little);
    deallocate(block);
}

static void blocks_that_are_only_read_earn_none(void **state)
{
    (void)state;
    void *block = enlarge_heap();
    uint64_t advised_bytes = huge_pages_advised_bytes();
    char *blocks[20];
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++) {
        blocks[i] = heap_allocate_zeroed(MEBIBYTES(3));
        assert_null(memchr(blocks[i], 1, MEBIBYTES(3)));
        *blocks[i] = 1;
    }
    assert_int_equal(huge_pages_advised_bytes(), advised_bytes);
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        deallocate(blocks[i]);
    deallocate(block);
}

static void written_blocks_earn_a_bounded_credit(void **state)
{
    (void)state;
    void *block = enlarge_heap();
    char *written = memset(allocate(MEBIBYTES(8)), 1, MEBIBYTES(8));
    are_wanted(PAGE_USE_BULK); /* judges what was watched before */
    huge_pages_watch((uintptr_t)written, MEBIBYTES(8));
    size_t granted_bytes = 0;
    while (granted_bytes < MEBIBYTES(1024) && are_wanted(PAGE_USE_BULK))
        granted_bytes += MEBIBYTES(2);
    assert_int_equal(granted_bytes > 0, are_possible() && os_may(OS_PROBE_RESIDENCY));
    assert_true(granted_bytes <= MEBIBYTES(12));
    deallocate(written);
    deallocate(block);
}

static void one_sparse_block_in_five_is_enough_to_earn_none(void **state)
{
    (void)state;
    void *block = enlarge_heap();
    char *blocks[60];
    uint64_t advised_bytes = 0;
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++) {
        advised_bytes = i == 10 ? huge_pages_advised_bytes() : advised_bytes;
        struct span *span = page_heap_allocate(0, pages_for(MEBIBYTES(1)), 0, PAGE_USE_BULK);
        blocks[i] = memset((void *)span->start, 1, i % 5 ? MEBIBYTES(1) : 1);
    }
    advised_bytes = huge_pages_advised_bytes() - advised_bytes;
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        page_heap_free(block_at((uintptr_t)blocks[i]), 0);
    deallocate(block);
    assert_int_equal(advised_bytes, 0);
}

static void only_a_giant_has_the_hosts_default(void **state)
{
    (void)state;
    retune(TUNABLE_HUGE_PAGES, 1);
    char *held[] = {allocate(100), allocate(MEBIBYTES(1)), allocate(MEBIBYTES(65))};
    assert_int_equal(has_vm_flag(held[0], " nh"), has_vm_flag(held[1], " nh"));
    assert_true(has_vm_flag(held[0], " nh") || !kernel_shows_pages());
    assert_false(has_vm_flag(held[2], " nh") || has_vm_flag(held[2], " hg"));
    for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
        deallocate(held[i]);
}

static void advice_faults_nothing_in_and_ends_with_age_or_release(void **state)
{
    (void)state;
    if (!kernel_shows_pages())
        return;
    struct span *spans[70];
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i++) {
        spans[i] = page_heap_allocate(0, pages_for(MEBIBYTES(2)), MEBIBYTES(2), PAGE_USE_BULK);
        find_them_quick();
        huge_pages_advise(spans[i]->start, MEBIBYTES(2), PAGE_USE_BULK);
        assert_true(has_vm_flag((void *)spans[i]->start, " hg"));
        assert_int_equal(private_bytes((void *)spans[i]->start, MEBIBYTES(2)), 0);
    }
    assert_true(has_vm_flag((void *)spans[0]->start, " nh"));
    assert_true(page_release_range(spans[69]->start, PAGE_BYTES));
    assert_true(has_vm_flag((char *)span_end(spans[69]) - 1, " nh"));
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i++)
        page_heap_free(spans[i], 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(only_a_giant_has_the_hosts_default),
        HEAP_TEST(small_objects_get_them_in_a_large_heap_unless_they_are_off),
        HEAP_TEST(a_heap_that_was_told_to_release_must_grow_before_it_gets_more),
        HEAP_TEST(blocks_that_are_only_read_earn_none),
        HEAP_TEST(written_blocks_earn_a_bounded_credit),
        HEAP_TEST(one_sparse_block_in_five_is_enough_to_earn_none),
        HEAP_TEST(advice_faults_nothing_in_and_ends_with_age_or_release),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
