#include "libclient/heap/cache_budget.h"
#include "libclient/os/process.h"
#include "tests/unit/libclient/heap/fixture.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>

enum {
    LONG_AFTER_MS = 1000000
};

static void rebalance(int64_t now_ms, int64_t idle_cutoff_ms)
{
    lock_acquire(&housekeeping_lock);
    cache_registry_rebalance(now_ms, idle_cutoff_ms);
    lock_release(&housekeeping_lock);
}

static void run_thread(void *(*run)(void *))
{
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, run, NULL), 0);
    pthread_join(thread, NULL);
}

static void use_heap_once(void)
{
    deallocate(allocate(64));
}

static void a_sleeping_threads_cache_is_emptied_and_then_works_again(void **state)
{
    (void)state;
    struct worker worker;
    worker_start(&worker, fill_cache);
    assert_true(thread_cache_bytes(worker.cache) > 0);
    housekeeping_release_all();
    assert_int_equal(thread_cache_bytes(worker.cache), 0);
    assert_int_equal(worker.cache->share_bytes, 0);
    worker_run(&worker, fill_cache);
    assert_true(thread_cache_bytes(worker.cache) > 0);
    worker_end(&worker);
}

static void a_thread_inside_a_fast_path_is_left_to_empty_its_own_cache(void **state)
{
    (void)state;
    struct worker worker;
    worker_start(&worker, fill_cache);
    size_t bytes = thread_cache_bytes(worker.cache);
    thread_cache_mark_inside(worker.cache);
    housekeeping_release_all();
    assert_int_equal(thread_cache_bytes(worker.cache), bytes);
    thread_cache_mark_outside(worker.cache);
    worker_run(&worker, use_heap_once);
    assert_true(thread_cache_bytes(worker.cache) < bytes / 4);
    worker_end(&worker);
}

static void only_a_thread_that_makes_no_call_between_two_looks_is_idle(void **state)
{
    (void)state;
    struct worker idle;
    struct worker busy;
    worker_start(&idle, fill_cache);
    worker_start(&busy, fill_cache);
    int64_t later_ms = os_now_ms() + LONG_AFTER_MS;
    rebalance(later_ms, INT64_MIN);
    rebalance(later_ms, INT64_MIN);
    assert_true(thread_cache_bytes(idle.cache) > 0);
    assert_false(cache_registry_is_active(idle.cache, later_ms));

    worker_run(&busy, use_heap_once);
    rebalance(later_ms, later_ms);
    assert_int_equal(thread_cache_bytes(idle.cache), 0);
    assert_true(thread_cache_bytes(busy.cache) > 0);
    worker_end(&idle);
    worker_end(&busy);
}

static void claim_all_there_is(void)
{
    for (size_t round = 0; round < 10000 && !cache_budget_is_short(); round++)
        churn((size_t)1024 << round % 4, 200);
}

static void a_shortage_recalls_the_shares_of_resting_threads(void **state)
{
    (void)state;
    retune(TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, KIBIBYTES(512));
    struct worker resting;
    worker_start(&resting, fill_cache);
    rebalance(os_now_ms(), INT64_MIN);
    /* No slow path may do the rebalancing meanwhile. */
    lock_acquire(&housekeeping_lock);
    claim_all_there_is();
    lock_release(&housekeeping_lock);
    assert_true(cache_budget_is_short() && resting.cache->share_bytes > 0);
    rebalance(os_now_ms() + LONG_AFTER_MS, INT64_MIN);
    assert_int_equal(resting.cache->share_bytes, 0);
    worker_end(&resting);
}

static void *fill_and_end(void *unused)
{
    fill_cache();
    return unused;
}

static void many_short_threads_leave_nothing_behind(void **state)
{
    (void)state;
    run_thread(fill_and_end);
    size_t touched_bytes = cache_registry.records.touched_bytes;
    for (size_t i = 0; i < 100; i++)
        run_thread(fill_and_end);
    assert_int_equal(cache_registry.records.touched_bytes, touched_bytes);
    assert_int_equal(statistic(STAT_THREADS), 1);
    rebalance(os_now_ms() + LONG_AFTER_MS, INT64_MIN);
    assert_int_equal(cache_budget_claimed_bytes(), 0);
}

static pthread_key_t late_key;
static struct thread_cache *late_cache;

/* Its key is younger than the heap's, so it runs after the heap's destructor in each round. */
static void use_heap_after_rounds(void *rounds_left)
{
    if ((uintptr_t)rounds_left > 1) {
        pthread_setspecific(late_key, (char *)rounds_left - 1);
        return;
    }
    fill_cache();
    late_cache = this_thread.cache;
}

static void *use_heap_early_and_late(void *unused)
{
    fill_cache();
    pthread_setspecific(late_key, (void *)2);
    return unused;
}

static void *use_heap_only_in_the_last_round(void *unused)
{
    pthread_setspecific(late_key, (void *)PTHREAD_DESTRUCTOR_ITERATIONS);
    return unused;
}

static void a_thread_works_without_a_cache_after_its_destructor(void **state)
{
    (void)state;
    run_thread(use_heap_early_and_late);
    assert_null(late_cache);
    assert_int_equal(statistic(STAT_THREADS), 1);
}

static void lose_a_cache(void)
{
    run_thread(use_heap_only_in_the_last_round);
    assert_non_null(late_cache);
    /* qemu-user keeps no robust lists, so there the test does the kernel's part. */
    if (syscall(SYS_get_robust_list, 0, NULL, NULL) < 0 && errno == ENOSYS)
        late_cache->life_line.__data.__lock = FUTEX_OWNER_DIED;
}

static void lost_caches_do_not_pile_up_between_looks(void **state)
{
    (void)state;
    lock_acquire(&housekeeping_lock);
    for (int i = 0; i < 50; i++)
        lose_a_cache();
    lock_release(&housekeeping_lock);
    assert_in_range(statistic(STAT_THREADS), 1, 5);
}

static void a_cache_that_is_made_too_late_for_the_destructor_is_found(void **state)
{
    (void)state;
    lose_a_cache();
    rebalance(os_now_ms(), INT64_MIN);
    assert_int_equal(statistic(STAT_THREADS), 1);
}

static pthread_key_t heap_key(void)
{
    pthread_key_t key = 0;
    while (key < PTHREAD_KEYS_MAX && pthread_getspecific(key) != this_thread.cache)
        key++;
    return key;
}

static pthread_key_t inherited_key;

/* glibc frees after the destructors. If that is a thread's first call, the key's value stays with
 * the stack, for the next thread. */
static void *inherit_the_key(void *unused)
{
    pthread_setspecific(inherited_key, &inherited_key);
    return unused;
}

static void a_thread_that_inherits_the_key_but_has_no_cache_can_end(void **state)
{
    (void)state;
    inherited_key = heap_key();
    assert_true(inherited_key < PTHREAD_KEYS_MAX);
    run_thread(inherit_the_key);
    assert_int_equal(statistic(STAT_THREADS), 1);
}

static uint32_t lock_state_after_fork;

static void *make_first_call_in_a_fork_handler(void *unused)
{
    housekeeping_before_fork();
    use_heap_once();
    housekeeping_after_fork(false);
    lock_state_after_fork = this_thread.cache->lock.state;
    lock_reset(&this_thread.cache->lock);
    return unused;
}

/* The fork has locked the cache that the last thread left behind. */
static void a_first_call_in_a_fork_handler_leaves_no_cache_locked(void **state)
{
    (void)state;
    struct worker worker;
    worker_start(&worker, use_heap_once);
    worker_end(&worker);
    run_thread(make_first_call_in_a_fork_handler);
    assert_int_equal(lock_state_after_fork, LOCK_FREE);
}

static bool allocates_fast;
static bool frees_fast;

static void try_fast_paths(void)
{
    deallocate(allocate(64)); /* finds the lists closed, and so loses its allowance */
    void *object = allocate(64);
    frees_fast = heap_try_free(object);
    if (!frees_fast)
        heap_free(object);
    allocates_fast = (object = heap_try_allocate(64)) != NULL;
    deallocate(object);
}

static void a_diversion_reaches_a_sleeping_thread(void **state)
{
    (void)state;
    struct worker worker;
    worker_start(&worker, fill_cache);
    housekeeping_divert(DIVERT_FOR_NEW_HOOKS, true);
    worker_run(&worker, try_fast_paths);
    assert_true(!allocates_fast && frees_fast);
    housekeeping_divert(DIVERT_FOR_NEW_HOOKS, false);
    housekeeping_divert(DIVERT_FOR_DELETE_HOOKS, true);
    worker_run(&worker, try_fast_paths);
    assert_true(allocates_fast && !frees_fast);
    housekeeping_divert(DIVERT_FOR_DELETE_HOOKS, false);
    worker_run(&worker, try_fast_paths);
    assert_true(allocates_fast && frees_fast);
    worker_end(&worker);
}

int main(void)
{
    cache_registry_leave(cache_registry_enter());
    pthread_key_create(&late_key, use_heap_after_rounds);
    const struct CMUnitTest tests[] = {
        HEAP_TEST(a_sleeping_threads_cache_is_emptied_and_then_works_again),
        HEAP_TEST(a_thread_inside_a_fast_path_is_left_to_empty_its_own_cache),
        HEAP_TEST(only_a_thread_that_makes_no_call_between_two_looks_is_idle),
        HEAP_TEST(a_shortage_recalls_the_shares_of_resting_threads),
        HEAP_TEST(many_short_threads_leave_nothing_behind),
        HEAP_TEST(a_thread_works_without_a_cache_after_its_destructor),
        HEAP_TEST(lost_caches_do_not_pile_up_between_looks),
        HEAP_TEST(a_cache_that_is_made_too_late_for_the_destructor_is_found),
        HEAP_TEST(a_thread_that_inherits_the_key_but_has_no_cache_can_end),
        HEAP_TEST(a_first_call_in_a_fork_handler_leaves_no_cache_locked),
        HEAP_TEST(a_diversion_reaches_a_sleeping_thread),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
