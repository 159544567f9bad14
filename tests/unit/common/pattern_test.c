#include "common/pattern.h"
#include "tests/unit/unit.h"

static void names_match_as_the_kernel_cut_them(void **state)
{
    (void)state;
    assert_true(pattern_matches_name("Redis-*", "redis-server"));
    assert_false(pattern_matches_name("redis", "redis-server"));
    assert_true(pattern_matches_name("systemd-journald", "systemd-journal"));
    assert_false(pattern_matches_name("redis-server2", "redis-server"));
}

static void a_unit_may_be_named_without_service(void **state)
{
    (void)state;
    assert_true(pattern_matches_unit("redis", "redis.service"));
    assert_true(pattern_matches_unit("a\\x2db@*", "a\\x2db@1.service"));
    assert_false(pattern_matches_unit("session-1", "session-1.scope"));
    assert_false(pattern_matches_unit("*", NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_match_as_the_kernel_cut_them),
        cmocka_unit_test(a_unit_may_be_named_without_service),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
