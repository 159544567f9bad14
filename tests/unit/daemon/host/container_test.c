#include "common/basics.h"
#include "daemon/host/container.h"
#include "tests/unit/unit.h"

#include <string.h>

#define ID "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define INNER_ID "ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff"
#define UID "11111111-2222-3333-4444-555555555555"
#define SLICE_UID "11111111_2222_3333_4444_555555555555"

static void knows_each_runtimes_names(void **state)
{
    (void)state;
    /* The container's cgroup, what lies below it, and its pod. */
    static const char *const cases[][3] = {
        {"/docker/" ID, "", ""},
        {"/system.slice/docker-" ID ".scope", "/kubepods/pod" UID "/" INNER_ID, ""},
        {"/machine.slice/libpod-" ID ".scope", "/container", ""},
        {"/libpod_parent/libpod-" ID, "", ""},
        {"/kubepods/burstable/pod" UID "/" ID, "", UID},
        {"/kubepods.slice/kubepods-pod" SLICE_UID ".slice/crio-" ID ".scope", "", UID},
        {"/../../kubepods-besteffort-pod" SLICE_UID ".slice/cri-containerd-" ID ".scope", "", UID},
        {"/system.slice/containerd.service/kubepods-pod" SLICE_UID ".slice:cri-containerd:" ID, "",
         UID},
        {"/user.slice/user-7.slice/user@7.service/pod" UID "/" ID, "", ""},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        CLEANUP(cleanup_free) char *path = format_string("%s%s", cases[i][0], cases[i][1]);
        CLEANUP(cleanup_free) struct container *container = must(container_of_cgroup(path));
        assert_string_equal(container->id, ID);
        assert_string_equal(container->cgroup, cases[i][0]);
        assert_string_equal(container->pod_uid, cases[i][2]);
    }
}

static void other_cgroups_are_no_containers(void **state)
{
    (void)state;
    static const char *const paths[] = {
        "",
        "/",
        "/system.slice/podman.service",
        "/machine.slice/libpod-conmon-" ID ".scope",
        "/kubepods/pod" UID,
        "/docker/" ID "0",
        "/a-" ID ".service",
    };
    for (size_t i = 0; i < ARRAY_LENGTH(paths); i++) {
        CLEANUP(cleanup_free) struct container *container = container_of_cgroup(paths[i]);
        assert_null(container);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(knows_each_runtimes_names),
        cmocka_unit_test(other_cgroups_are_no_containers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
