#include "libclient/os/filter.h"
#include "libclient/os/memory.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <string.h>

static void maps_zeroed_memory_at_any_alignment(void **state)
{
    (void)state;
    size_t bytes = os_page_bytes();
    for (size_t alignment = bytes; alignment <= (size_t)64 << 20; alignment *= 4) {
        uintptr_t start = os_map_aligned(bytes, alignment);
        assert_true(start != 0 && start % alignment == 0);
        assert_int_equal(((char *)start)[bytes - 1], 0);
        assert_true(os_unmap(start, bytes));
    }
}

static void maps_at_an_address_but_replaces_nothing(void **state)
{
    (void)state;
    size_t bytes = OS_HUGE_PAGE_BYTES;
    uintptr_t first = os_map_aligned(2 * bytes, bytes);
    assert_true(os_unmap(first + bytes, bytes));
    *(char *)first = 1;
    assert_int_equal(os_map_at(first + bytes, bytes), 0);
    assert_int_equal(os_map_at(first, bytes), -EEXIST);
    assert_int_equal(*(char *)first, 1);
    assert_true(os_unmap(first, 2 * bytes));
}

static void remapping_keeps_the_contents(void **state)
{
    (void)state;
    size_t bytes = os_page_bytes();
    uintptr_t start = os_map(bytes);
    *(char *)start = 1;
    start = os_remap(start, bytes, 1000 * bytes);
    uintptr_t other = os_remap_aligned(start, 1000 * bytes, OS_HUGE_PAGE_BYTES);
    assert_true(other && other % OS_HUGE_PAGE_BYTES == 0);
    assert_true(other && *(char *)other == 1 && ((char *)other)[1000 * bytes - 1] == 0);
    assert_true(os_unmap(other, 1000 * bytes));
}

static void released_pages_are_zero(void **state)
{
    (void)state;
    size_t page_bytes = os_page_bytes();
    char *start = memset((void *)os_map(4 * page_bytes), 1, 4 * page_bytes);
    assert_true(os_release((uintptr_t)start + page_bytes, page_bytes));
    assert_true(start[page_bytes - 1] == 1 && start[2 * page_bytes] == 1);
    assert_true(start[page_bytes] == 0 && start[2 * page_bytes - 1] == 0);
    assert_true(os_unmap((uintptr_t)start, 4 * page_bytes));
}

static void only_a_written_page_seems_written(void **state)
{
    (void)state;
    size_t page_bytes = os_page_bytes();
    uintptr_t page = os_map(page_bytes);
    assert_false(os_page_seems_written(page));
    assert_int_equal(*(volatile char *)page, 0);
    assert_false(os_page_seems_written(page));
    *(char *)page = 1;
    assert_int_equal(os_page_seems_written(page), os_may(OS_PROBE_RESIDENCY));
    assert_int_equal(mprotect((void *)page, page_bytes, PROT_NONE), 0);
    assert_false(os_page_seems_written(page));
    assert_true(os_unmap(page, page_bytes));
    assert_false(os_page_seems_written(page));
}

static void failure_leaves_errno_alone(void **state)
{
    (void)state;
    errno = EDOM;
    assert_int_equal(os_map((size_t)1 << 62), 0);
    assert_false(os_unmap(1, os_page_bytes()));
    assert_false(os_release(1, os_page_bytes()));
    assert_int_equal(errno, EDOM);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(maps_zeroed_memory_at_any_alignment),
        cmocka_unit_test(maps_at_an_address_but_replaces_nothing),
        cmocka_unit_test(remapping_keeps_the_contents),
        cmocka_unit_test(released_pages_are_zero),
        cmocka_unit_test(only_a_written_page_seems_written),
        cmocka_unit_test(failure_leaves_errno_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
