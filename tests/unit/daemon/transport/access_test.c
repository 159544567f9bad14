#include "common/basics.h"
#include "daemon/transport/access.h"
#include "tests/unit/unit.h"

static void leaving_does_not_reset_a_users_rate(void **state)
{
    (void)state;
    CLEANUP(access_free) struct access access;
    access_init(&access, 1000);
    uid_t user = geteuid() + 1;
    size_t admitted_count = 0;
    for (uint64_t now_ms = 0; now_ms < 20000; now_ms++)
        for (int i = 0; i < 5; i++) {
            struct account *account = access_account(&access, user, getpid());
            if (!access_admit(&access, account, false, now_ms)) {
                admitted_count++;
                access_leave(&access, account);
            }
            access_sweep(&access, now_ms);
        }
    assert_int_equal(admitted_count, (20 + LIMIT_BURST_S) * LIMIT_USER_CONNECTS_PER_S);
}

static void an_administrator_gets_in_when_nobody_else_can(void **state)
{
    (void)state;
    CLEANUP(access_free) struct access access;
    access_init(&access, 1000);
    access.connection_count = access.most_connections;
    struct account *account = access_account(&access, geteuid() + 1, getpid());
    assert_non_null(access_admit(&access, account, false, 0));
    assert_null(access_admit(&access, account, true, 0));
    assert_false(access_has_room_for_agent(&access));
    access_leave(&access, account);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(leaving_does_not_reset_a_users_rate),
        cmocka_unit_test(an_administrator_gets_in_when_nobody_else_can),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
