#include "libclient/os/process.h"
#include "tests/unit/unit.h"

#include <sched.h>
#include <time.h>
#include <unistd.h>

static void knows_the_process(void **state)
{
    (void)state;
    cpu_set_t cpus;
    assert_int_equal(sched_getaffinity(0, sizeof cpus, &cpus), 0);
    cpu_set_t one;
    CPU_ZERO(&one);
    /* A thread-per-core server: no thread ever sees more than one CPU. */
    for (size_t cpu = 0, count = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &cpus))
            continue;
        CPU_SET(cpu, &one);
        assert_int_equal(sched_setaffinity(0, sizeof one, &one), 0);
        CPU_CLR(cpu, &one);
        os_note_cpus();
        assert_int_equal(os_cpu_count(), ++count);
    }
    os_give_noted_cpus(gettid());
    assert_int_equal(sched_getaffinity(0, sizeof one, &one), 0);
    assert_true(CPU_EQUAL(&one, &cpus));
    assert_int_equal(os_process_id(), getpid());
    assert_int_equal(os_thread_id(), gettid());
    assert_in_range(os_rss_bytes(), 64 << 10, 1 << 30);
}

static void the_clock_counts_milliseconds(void **state)
{
    (void)state;
    int64_t before_ms = os_now_ms();
    nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    assert_in_range(os_now_ms() - before_ms, 30, 40000);
}

static void registers_for_the_fence_by_itself(void **state)
{
    (void)state;
    assert_true(os_fence_all_threads());
    assert_true(os_fence_all_threads());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(knows_the_process),
        cmocka_unit_test(the_clock_counts_milliseconds),
        cmocka_unit_test(registers_for_the_fence_by_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
