#include "libclient/os/doorbell.h"
#include "tests/unit/unit.h"

#include <sys/syscall.h>
#include <unistd.h>

/* Each would count against the user's RLIMIT_SIGPENDING, for as long as the socket is gone. */
static void rings_leave_no_signals_once_no_socket_is_watched(void **state)
{
    (void)state;
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    assert_true(doorbell_wait_with(ends[0], false, 1));
    for (int i = 0; i < 100; i++) {
        doorbell_ring();
        doorbell_wait(1);
    }
    uint64_t pending = 0;
    assert_int_equal(syscall(SYS_rt_sigpending, &pending, sizeof pending), 0);
    assert_int_equal(pending, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rings_leave_no_signals_once_no_socket_is_watched),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
