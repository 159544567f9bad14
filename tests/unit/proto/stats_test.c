#include "proto/stats.h"
#include "tests/unit/unit.h"

#include <errno.h>

/* Statistics travel by position, so moving one would mislead every other release. */
static void positions_never_change(void **state)
{
    (void)state;
    assert_int_equal(stat_find("in_use"), 0);
    assert_int_equal(stat_find("rss"), 7);
    assert_int_equal(stat_find("slow_paths"), 12);
    assert_int_equal(stat_find("failed_allocations"), 20);
    assert_int_equal(stat_find("heap"), -ENOENT);
}

static void the_heap_is_the_sum_of_the_five_tiers(void **state)
{
    (void)state;
    uint64_t stats[STAT_COUNT];
    for (int id = 0; id < STAT_COUNT; id++)
        stats[id] = (uint64_t)1 << id;
    assert_int_equal(stat_heap_bytes(stats), 0x1f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(positions_never_change),
        cmocka_unit_test(the_heap_is_the_sum_of_the_five_tiers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
