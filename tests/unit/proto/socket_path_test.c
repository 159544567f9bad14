#include "proto/socket_path.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void candidates_come_in_order(void **state)
{
    (void)state;
    struct sockaddr_un candidates[SOCKET_PATH_MAX_CANDIDATES];
    setenv("TCM_SOCKET", "", true);
    setenv("XDG_RUNTIME_DIR", "/run/user/7", true);
    assert_int_equal(socket_path_candidates(candidates), 2);
    assert_string_equal(candidates[0].sun_path, "/run/tcm/tcmd.sock");
    assert_string_equal(candidates[1].sun_path, "/run/user/7/tcm/tcmd.sock");

    setenv("TCM_SOCKET", "/here", true);
    assert_int_equal(socket_path_candidates(candidates), 1);
    assert_string_equal(candidates[0].sun_path, "/here");

    char too_long[sizeof candidates->sun_path + 1] = "";
    setenv("TCM_SOCKET", memset(too_long, 'x', sizeof too_long - 1), true);
    assert_int_equal(socket_path_candidates(candidates), -ENAMETOOLONG);
}

static void a_stranger_is_trusted_only_in_a_directory_of_its_own(void **state)
{
    (void)state;
    char directory[] = "/tmp/tcm-trust-XXXXXX";
    struct sockaddr_un address = {0};
    snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", mkdtemp(directory));
    uid_t stranger = geteuid() + 60000;
    assert_true(socket_path_trusts(&address, 0, geteuid(), stat));
    assert_true(socket_path_trusts(&address, geteuid(), geteuid(), stat));
    assert_false(socket_path_trusts(&address, stranger, geteuid(), stat));
    if (chown(directory, stranger, (gid_t)-1) == 0) { /* only root can */
        assert_true(socket_path_trusts(&address, stranger, geteuid(), stat));
        chmod(directory, 0770);
        assert_false(socket_path_trusts(&address, stranger, geteuid(), stat));
    }
    rmdir(directory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(candidates_come_in_order),
        cmocka_unit_test(a_stranger_is_trusted_only_in_a_directory_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
