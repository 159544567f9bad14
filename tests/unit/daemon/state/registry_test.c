#include "daemon/state/registry.h"
#include "tests/unit/unit.h"

enum {
    PID_COUNT = 300
};

static void agrees_with_a_plain_table(void **state)
{
    (void)state;
    static struct process processes[PID_COUNT];
    bool is_present[PID_COUNT] = {0};
    struct registry registry = {0};
    uint64_t random = random_seed();
    for (int step = 0; step < 5000; step++) {
        uint32_t pid = (uint32_t)random_below(&random, PID_COUNT);
        processes[pid].identity.pid = (pid_t)pid;
        if (is_present[pid])
            registry_remove(&registry, &processes[pid]);
        else
            registry_add(&registry, &processes[pid]);
        is_present[pid] = !is_present[pid];

        size_t below_count = 0;
        for (pid = 0; pid < PID_COUNT; below_count += is_present[pid++]) {
            assert_ptr_equal(registry_find(&registry, pid),
                             is_present[pid] ? &processes[pid] : NULL);
            assert_true(!is_present[pid] || registry.processes[below_count] == &processes[pid]);
        }
        assert_int_equal(registry.count, below_count);
    }
    registry_free(&registry);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_plain_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
