#include "common/basics.h"
#include "daemon/host/memory_files.h"
#include "tests/unit/unit.h"

static void leaves_out_what_the_kernel_can_reclaim(void **state)
{
    (void)state;
    static const char *const files[][2] = {
        {"memory.max", "max\n"},
        {"memory.high", "1000\n"},
        {"memory.current", "900\n"},
        {"memory.stat",
         "anon 500\nfile 400\ninactive_file 300\nactive_file 50\nslab_reclaimable 7\n"
         "total_inactive_file 100\ntotal_active_file 20\n"},
        {"memory.limit_in_bytes", "2000\n"},
        {"memory.usage_in_bytes", "1900\n"},
        {"memory.kmem.usage_in_bytes", "1500\n"},
        {"memory.pressure", "some avg10=12.50 avg60=1.00\nfull avg10=3.00 avg60=0.00\n"},
    };
    char directory[] = "/tmp/tcm-cgroup-XXXXXX";
    assert_int_equal(chdir(mkdtemp(directory)), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        CLEANUP(cleanup_fclose) FILE *file = fopen(files[i][0], "w");
        fputs(files[i][1], file);
    }
    struct cgroup_mount mount = {0}, old_mount = {.is_v1 = true};
    struct memory_reading old = memory_files_read_cgroup(&old_mount, directory, 5000);
    struct memory_reading limited = memory_files_read_cgroup(&mount, directory, 5000);
    struct memory_reading unlimited = memory_files_read_cgroup(&mount, directory, 1000);
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
        unlink(files[i][0]);
    rmdir(directory);

    assert_true(limited.used_bytes == 543 && limited.limit_bytes == 1000);
    assert_true(limited.stall_percent == 12.5);
    assert_true(old.used_bytes == 280 && old.charged_bytes == 1900);
    assert_int_equal(unlimited.limit_bytes, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(leaves_out_what_the_kernel_can_reclaim),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
