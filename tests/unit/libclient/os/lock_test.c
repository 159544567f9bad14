#include "libclient/os/lock.h"
#include "tests/unit/unit.h"

#include <pthread.h>
#include <sched.h>

enum {
    THREAD_COUNT = 4,
    ROUND_COUNT = 20000
};

static struct lock lock;
static size_t guarded_count;

static void *count_under_lock(void *unused)
{
    for (size_t round = 0; round < ROUND_COUNT; round++) {
        lock_acquire(&lock);
        size_t seen_count = guarded_count;
        if (round % 1000 == 0)
            sched_yield();
        guarded_count = seen_count + 1;
        lock_release(&lock);
    }
    return unused;
}

static void a_lone_thread_does_not_lock(void **state)
{
    (void)state;
    lock_acquire(&lock);
    assert_int_equal(lock.state, LOCK_FREE);
    lock_release(&lock);
}

static void excludes_other_threads(void **state)
{
    (void)state;
    uint64_t taken_count = lock.taken_count;
    pthread_t threads[THREAD_COUNT];
    for (size_t i = 0; i < THREAD_COUNT; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, count_under_lock, NULL), 0);
    for (size_t i = 0; i < THREAD_COUNT; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(guarded_count, THREAD_COUNT * ROUND_COUNT);
    assert_int_equal(lock.taken_count - taken_count, guarded_count);
}

static void a_waiter_sleeps_and_is_woken(void **state)
{
    (void)state;
    guarded_count = 0;
    lock_acquire(&lock);
    assert_false(lock_try(&lock));
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, count_under_lock, NULL), 0);
    while (lock.state != LOCK_AWAITED)
        sched_yield();
    assert_int_equal(guarded_count, 0);
    lock_release(&lock);
    pthread_join(thread, NULL);
    assert_int_equal(guarded_count, ROUND_COUNT);
}

static void a_solo_thread_passes_its_own_locks_and_keeps_them(void **state)
{
    (void)state;
    lock_acquire(&lock);
    lock_begin_solo();
    lock_acquire(&lock);
    lock_release(&lock);
    lock_end_solo();
    assert_false(lock_try(&lock));
    lock_reset(&lock);
    assert_true(lock_try(&lock));
    lock_release(&lock);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_thread_does_not_lock),
        cmocka_unit_test(excludes_other_threads),
        cmocka_unit_test(a_waiter_sleeps_and_is_woken),
        cmocka_unit_test(a_solo_thread_passes_its_own_locks_and_keeps_them),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
