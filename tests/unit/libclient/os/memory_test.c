#include "libclient/os/memory.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <string.h>

static void maps_zeroed_memory_at_any_alignment(void **state)
{
    (void)state;
    size_t bytes = os_page_bytes();
    for (size_t alignment = bytes; alignment <= (size_t)64 << 20; alignment *= 4) {
        uintptr_t start = os_map(0, bytes, alignment);
        assert_true(start != 0 && start % alignment == 0);
        assert_int_equal(((char *)start)[bytes - 1], 0);
        assert_true(os_unmap(start, bytes));
    }
}

static void follows_a_hint_but_replaces_nothing(void **state)
{
    (void)state;
    size_t bytes = OS_HUGE_PAGE_BYTES;
    uintptr_t first = os_map(0, 2 * bytes, bytes);
    assert_true(os_unmap(first + bytes, bytes));
    *(char *)first = 1;
    assert_int_equal(os_map(first + bytes, bytes, bytes), first + bytes);
    uintptr_t other = os_map(first, bytes, bytes);
    assert_true(other != 0 && other != first);
    assert_int_equal(*(char *)first, 1);
    assert_true(os_unmap(first, 2 * bytes) && os_unmap(other, bytes));
}

static void released_pages_are_zero_and_not_resident(void **state)
{
    (void)state;
    size_t page_bytes = os_page_bytes();
    char *start = (char *)os_map(0, 4 * page_bytes, 0);
    memset(start, 1, 4 * page_bytes);
    size_t resident_bytes = os_resident_bytes((uintptr_t)start, 4 * page_bytes);
    assert_true(os_release((uintptr_t)start + page_bytes, page_bytes));
    /* Under a seccomp filter, residency is unknown. */
    if (resident_bytes > 0 && page_bytes == 4096)
        assert_int_equal(os_resident_bytes((uintptr_t)start, 4 * page_bytes), 3 * page_bytes);
    assert_true(start[page_bytes - 1] == 1 && start[2 * page_bytes] == 1);
    assert_true(start[page_bytes] == 0 && start[2 * page_bytes - 1] == 0);
    assert_true(os_unmap((uintptr_t)start, 4 * page_bytes));
}

static void failure_leaves_errno_alone(void **state)
{
    (void)state;
    errno = EDOM;
    assert_int_equal(os_map(0, (size_t)1 << 62, 0), 0);
    assert_false(os_unmap(1, os_page_bytes()));
    assert_false(os_release(1, os_page_bytes()));
    assert_int_equal(errno, EDOM);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(maps_zeroed_memory_at_any_alignment),
        cmocka_unit_test(follows_a_hint_but_replaces_nothing),
        cmocka_unit_test(released_pages_are_zero_and_not_resident),
        cmocka_unit_test(failure_leaves_errno_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
