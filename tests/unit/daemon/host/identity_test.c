#include "common/basics.h"
#include "daemon/host/identity.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <sys/prctl.h>

static void finds_the_unit_and_the_memory_cgroup(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"0::/system.slice/a.service\n", "a.service", "/system.slice/a.service"},
        {"0::/u.slice/user@1.service/db.service\n", "user@1.service",
         "/u.slice/user@1.service/db.service"},
        {"0::/box/db.service\n", "none", "/box/db.service"},
        {"5:cpu,memory:/m:1\n1:name=systemd:/a.slice/b.scope\n0::/\n", "b.scope", "/m:1"},
    };
    CLEANUP(identity_free) struct identity identity = {0};
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_true(identity_set_cgroups(&identity, cases[i][0]));
        assert_false(identity_set_cgroups(&identity, cases[i][0]));
        assert_string_equal(identity.unit ? identity.unit : "none", cases[i][1]);
        assert_string_equal(identity.cgroup, cases[i][2]);
    }
}

static void a_name_cannot_forge_the_fields_after_it(void **state)
{
    (void)state;
    CLEANUP(identity_free) struct identity identity;
    assert_int_equal(identity_init(&identity, getpid(), geteuid()), 0);
    prctl(PR_SET_NAME, ") 1\nUid: 9 9 9");
    assert_int_equal(identity_refresh(&identity), 1);
    assert_string_equal(identity.name, ") 1\nUid: 9 9 9");
    assert_int_equal(identity.owner, geteuid());
}

static void a_reused_pid_is_not_the_old_process(void **state)
{
    (void)state;
    CLEANUP(identity_free) struct identity strangers;
    assert_int_equal(identity_init(&strangers, getpid(), geteuid() + 1), -ESRCH);
    CLEANUP(identity_free) struct identity older;
    identity_init(&older, getpid(), geteuid());
    older.start_ticks--;
    assert_int_equal(identity_refresh(&older), -ESRCH);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_the_unit_and_the_memory_cgroup),
        cmocka_unit_test(a_name_cannot_forge_the_fields_after_it),
        cmocka_unit_test(a_reused_pid_is_not_the_old_process),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
