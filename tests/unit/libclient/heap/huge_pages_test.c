#include "libclient/heap/page_heap.h"
#include "libclient/os/process.h"
#include "tests/unit/libclient/heap/fixture.h"

#include <stdio.h>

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

/* What the kernel lists for the mapping: "nh" stands for MADV_NOHUGEPAGE. */
static bool are_forbidden_at(const void *pointer)
{
    FILE *smaps = fopen("/proc/self/smaps", "re");
    assert_non_null(smaps);
    bool is_inside = false;
    bool is_forbidden = false;
    for (char line[512]; fgets(line, sizeof line, smaps);) {
        unsigned long start, end;
        if (sscanf(line, "%lx-%lx ", &start, &end) == 2)
            is_inside = start <= (uintptr_t)pointer && (uintptr_t)pointer < end;
        else if (is_inside && strncmp(line, "VmFlags:", 8) == 0)
            is_forbidden = strstr(line, " nh") != NULL;
    }
    fclose(smaps);
    return is_forbidden;
}

static void only_a_giant_block_has_the_hosts_default(void **state)
{
    (void)state;
    retune(TUNABLE_HUGE_PAGES, 1);
    char *small = allocate(MEBIBYTES(1));
    /* An emulator, or a kernel without huge pages, marks nothing. */
    bool are_marked = are_forbidden_at(small);
    char *giant = allocate(MEBIBYTES(65));
    assert_false(are_forbidden_at(giant + MEBIBYTES(32)));
    char *next = allocate(MEBIBYTES(2));
    assert_int_equal(are_forbidden_at(next), are_marked);

    assert_ptr_equal(heap_reallocate(giant, MEBIBYTES(1)), giant);
    assert_int_equal(are_forbidden_at(giant + MEBIBYTES(32)), are_marked);
    deallocate(next);
    deallocate(giant);
    deallocate(small);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(only_a_giant_block_has_the_hosts_default), /* first: it needs a new mapping */
        HEAP_TEST(small_objects_get_them_in_a_large_heap_unless_they_are_off),
        HEAP_TEST(untouched_blocks_earn_none),
        HEAP_TEST(touched_blocks_earn_a_bounded_credit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
