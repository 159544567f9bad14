#include "common/basics.h"
#include "daemon/host/memory_files.h"
#include "tests/unit/unit.h"

#include <string.h>

#define UNIFIED "41 31 0:38 / /sys/fs/cgroup/unified rw shared:4 - cgroup2 cgroup2 rw\n"
#define CPU "32 31 0:29 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
#define MEMORY "35 31 0:32 /box /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"

static struct cgroup_mount find_mount(const char *text)
{
    CLEANUP(cleanup_fclose) FILE *stream = fmemopen((void *)text, strlen(text), "r");
    return memory_files_find_mount(stream);
}

static void assert_directory(const char *mounts, const char *path, const char *expected)
{
    struct cgroup_mount mount = find_mount(mounts);
    CLEANUP(cleanup_free) char *directory = memory_files_directory(&mount, path);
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

static void reads_v2_without_its_page_cache(void **state)
{
    (void)state;
    static const char *const files[][2] = {
        {"memory.max", "max\n"},
        {"memory.high", "1000\n"},
        {"memory.current", "900\n"},
        {"memory.stat",
         "anon 500\nfile 400\ninactive_file 300\nactive_file 50\nslab_reclaimable 7\n"},
        {"memory.pressure", "some avg10=12.50 avg60=1.00\nfull avg10=3.00 avg60=0.00\n"},
    };
    char directory[] = "/tmp/tcm-cgroup-XXXXXX";
    assert_int_equal(chdir(mkdtemp(directory)), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        CLEANUP(cleanup_fclose) FILE *file = fopen(files[i][0], "w");
        fputs(files[i][1], file);
    }
    struct cgroup_mount mount = find_mount(UNIFIED);
    struct memory_reading limited = memory_files_read_cgroup(&mount, directory, 5000);
    struct memory_reading unlimited = memory_files_read_cgroup(&mount, directory, 1000);
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
        unlink(files[i][0]);
    rmdir(directory);

    assert_true(limited.used_bytes == 543 && limited.limit_bytes == 1000);
    assert_true(limited.stall_percent == 12.5);
    assert_int_equal(unlimited.limit_bytes, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_a_cgroups_directory),
        cmocka_unit_test(reads_v2_without_its_page_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
