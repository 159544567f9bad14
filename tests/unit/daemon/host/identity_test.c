#include "common/basics.h"
#include "common/proc.h"
#include "daemon/host/identity.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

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

/* As nginx does in a container with a user namespace, before tcmd has accepted its connection. */
static void a_namespaces_root_may_have_become_another_user(void **state)
{
    (void)state;
    if (geteuid() != 0)
        skip();
    pid_t child = fork();
    if (child == 0) {
        if (unshare(CLONE_NEWUSER) == 0 && raise(SIGSTOP) == 0 && setuid(999) == 0)
            raise(SIGSTOP);
        _exit(1);
    }
    int status;
    assert_true(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
    CLEANUP(cleanup_close) int fd = proc_open((uint32_t)child, "uid_map", O_WRONLY);
    assert_true(dprintf(fd, "0 100000 65536\n") > 0);
    kill(child, SIGCONT);
    assert_true(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));

    struct identity identity;
    int as_its_root = identity_init(&identity, child, 100000);
    identity_free(&identity);
    int as_another = identity_init(&identity, child, 100001);
    identity_free(&identity);
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
    assert_true(as_its_root == 0 && as_another == -ESRCH);
}

static void an_ending_process_stays_in_its_cgroup(void **state)
{
    (void)state;
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    assert_int_equal(waitid(P_PID, (id_t)child, &(siginfo_t){0}, WEXITED | WNOWAIT), 0);
    struct identity identity = {.pid = child};
    identity_set_cgroups(&identity, "4:memory:/shop\n");
    assert_true(identity_refresh(&identity) >= 0);
    assert_string_equal(identity.cgroup, "/shop");
    identity_free(&identity);
    waitpid(child, NULL, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_the_unit_and_the_memory_cgroup),
        cmocka_unit_test(a_name_cannot_forge_the_fields_after_it),
        cmocka_unit_test(a_reused_pid_is_not_the_old_process),
        cmocka_unit_test(a_namespaces_root_may_have_become_another_user),
        cmocka_unit_test(an_ending_process_stays_in_its_cgroup),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
