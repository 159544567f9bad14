#include "common/basics.h"
#include "daemon/host/cgroup_mount.h"
#include "tests/unit/unit.h"

#include <string.h>

#define UNIFIED "41 31 0:38 / /sys/fs/cgroup/unified rw shared:4 - cgroup2 cgroup2 rw\n"
#define CPU "32 31 0:29 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
#define MEMORY "35 31 0:32 /box /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"

static struct cgroup_mount find_mount(const char *text)
{
    CLEANUP(cleanup_fclose) FILE *stream = fmemopen((void *)text, strlen(text), "r");
    return cgroup_mount_find(stream);
}

static void assert_directory(const char *mounts, const char *path, const char *expected)
{
    struct cgroup_mount mount = find_mount(mounts);
    CLEANUP(cleanup_free) char *directory = cgroup_mount_directory(&mount, path);
    assert_string_equal(directory ? directory : "none", expected);
}

static void finds_a_cgroups_directory(void **state)
{
    (void)state;
    assert_directory(CPU UNIFIED, "/a/b", "/sys/fs/cgroup/unified/a/b");
    assert_directory(UNIFIED, "/", "/sys/fs/cgroup/unified");
    assert_directory(UNIFIED, "/../a", "none");
    assert_directory(UNIFIED CPU MEMORY, "/box/a", "/sys/fs/cgroup/memory/a");
    assert_directory(MEMORY, "/box", "/sys/fs/cgroup/memory");
    assert_directory(MEMORY, "/boxer", "none");
    assert_directory(CPU, "/a", "none");
}

static void looks_out_of_its_own_cgroup_namespace(void **state)
{
    (void)state;
    struct cgroup_mount mount =
        find_mount(UNIFIED "42 31 0:38 /../.. /host/cgroup ro - cgroup2 cgroup2 rw\n");
    strcpy(mount.own_root, "/pods/ours");
    static const char *const cases[][2] = {
        {"/", "/host/cgroup/pods/ours"},
        {"/inner", "/host/cgroup/pods/ours/inner"},
        {"/../theirs/a", "/host/cgroup/pods/theirs/a"},
        {"/../..", "/host/cgroup"},
        {"/../../..a", "/host/cgroup/..a"},
        {"/../../../a", "none"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        CLEANUP(cleanup_free) char *directory = cgroup_mount_directory(&mount, cases[i][0]);
        assert_string_equal(directory ? directory : "none", cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_a_cgroups_directory),
        cmocka_unit_test(looks_out_of_its_own_cgroup_namespace),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
