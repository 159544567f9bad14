#include "libclient/heap/cache_budget.h"
#include "libclient/os/process.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    DELAY_MS = 100000
};

/* What release cannot reach where a kernel page holds several of ours. */
#define STRANDED_BYTES (os_page_bytes() > PAGE_BYTES ? MEBIBYTES(1) : 0)

static void tick_until(int64_t *now_ms, int64_t end_ms)
{
    while (*now_ms < end_ms)
        *now_ms += housekeeping_tick(*now_ms) * 10;
}

static void idle_memory_goes_after_the_delay_and_not_before(void **state)
{
    (void)state;
    retune(TUNABLE_RELEASE_DELAY_MS, DELAY_MS);
    int64_t start_ms = os_now_ms();
    struct worker worker;
    worker_start(&worker, fill_cache);
    free_pages(MEBIBYTES(20));

    int64_t now_ms = start_ms;
    tick_until(&now_ms, start_ms + DELAY_MS / 2);
    assert_true(statistic(STAT_PAGE_HEAP_FREE) >= MEBIBYTES(20) &&
                statistic(STAT_THREAD_CACHE) > 0);
    tick_until(&now_ms, start_ms + 3 * DELAY_MS);
    assert_in_range(footprint_bytes(), 0, STRANDED_BYTES);
    worker_end(&worker);
}

static void with_no_end_to_the_delay_nothing_goes(void **state)
{
    (void)state;
    retune(TUNABLE_RELEASE_DELAY_MS, -1);
    fill_cache();
    free_pages(MEBIBYTES(20));
    size_t committed_bytes = footprint_bytes();
    size_t cached_bytes = statistic(STAT_THREAD_CACHE);
    int64_t now_ms = os_now_ms();
    tick_until(&now_ms, now_ms + 10 * DELAY_MS);
    assert_int_equal(footprint_bytes(), committed_bytes);
    assert_int_equal(statistic(STAT_THREAD_CACHE), cached_bytes);
}

static void slow_paths_keep_the_time_unless_an_agent_does(void **state)
{
    (void)state;
    free_pages(MEBIBYTES(20));
    int64_t later_ms = os_now_ms() + 100 * DELAY_MS;
    housekeeping_poll(later_ms);
    assert_true(footprint_bytes() >= MEBIBYTES(20));
    housekeeping_set_attended(false);
    housekeeping_poll(later_ms);
    assert_true(footprint_bytes() < MEBIBYTES(20));
}

static void fill_cache_well(void)
{
    for (size_t round = 0;
         round < 10000 &&
         thread_cache_bytes(this_thread.cache ?: &cache_registry.shared) <= KIBIBYTES(512);
         round++)
        churn((size_t)1024 << round % 3, 200);
}

static void a_lower_cache_limit_holds_when_the_retune_returns(void **state)
{
    (void)state;
    struct {
        enum tunable_id id;
        int64_t value;
        size_t most_bytes;
    } limits[] = {
        {TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, KIBIBYTES(512), KIBIBYTES(512)},
        {TUNABLE_MAX_THREAD_CACHE_BYTES, KIBIBYTES(16), KIBIBYTES(16)},
        {TUNABLE_MAX_FREE_LIST_LENGTH, 1, KIBIBYTES(7)},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(limits); i++) {
        reset_tunables();
        housekeeping_release_all();
        struct worker worker;
        worker_start(&worker, fill_cache_well);
        assert_true(statistic(STAT_THREAD_CACHE) > limits[i].most_bytes);
        retune(limits[i].id, limits[i].value);
        assert_true(statistic(STAT_THREAD_CACHE) <= limits[i].most_bytes);
        worker_end(&worker);
    }
}

static void a_lower_heap_limit_holds_when_the_retune_returns(void **state)
{
    (void)state;
    for (size_t i = 0; i < 2; i++) {
        reset_tunables();
        free_pages(MEBIBYTES(20));
        retune(i ? TUNABLE_SOFT_LIMIT_BYTES : TUNABLE_HARD_LIMIT_BYTES, MEBIBYTES(5));
        assert_true(footprint_bytes() <= MEBIBYTES(5));
    }
}

static void release_reports_what_it_returned(void **state)
{
    (void)state;
    fill_cache();
    free_pages(MEBIBYTES(20));
    size_t committed_bytes = footprint_bytes();
    size_t released_bytes = housekeeping_release_pages(MEBIBYTES(4), 0);
    assert_true(released_bytes >= MEBIBYTES(4) && statistic(STAT_THREAD_CACHE) > 0);
    released_bytes += housekeeping_release_all();
    assert_int_equal(released_bytes, committed_bytes - footprint_bytes());
}

static void release_leaves_few_descriptors_behind(void **state)
{
    (void)state;
    static struct span *spans[40000];
    use_shards(4);
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i++)
        spans[i] = page_heap_allocate(i % 4, 1, 0, PAGE_USE_BULK);
    for (size_t i = 0; i < ARRAY_LENGTH(spans); i++)
        page_heap_free(spans[i * 7919 % ARRAY_LENGTH(spans)], 0);
    housekeeping_release_all();
    assert_true(statistic(STAT_METADATA) < KIBIBYTES(512) || os_page_bytes() != SMALL_PAGE_BYTES);
}

static void a_forked_child_takes_back_the_caches_of_vanished_threads(void **state)
{
    (void)state;
    struct worker worker;
    worker_start(&worker, fill_cache);
    thread_cache_mark_inside(worker.cache);
    housekeeping_before_fork();
    fill_cache(); /* as a fork handler might */
    pid_t child = fork();
    housekeeping_after_fork(child == 0);
    if (child == 0) {
        fill_cache();
        housekeeping_release_all();
        _exit(heap_validate() || statistic(STAT_THREADS) != 1 || statistic(STAT_THREAD_CACHE) != 0);
    }
    thread_cache_mark_outside(worker.cache);
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    worker_run(&worker, fill_cache);
    worker_end(&worker);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(idle_memory_goes_after_the_delay_and_not_before),
        HEAP_TEST(with_no_end_to_the_delay_nothing_goes),
        HEAP_TEST(slow_paths_keep_the_time_unless_an_agent_does),
        HEAP_TEST(a_lower_cache_limit_holds_when_the_retune_returns),
        HEAP_TEST(a_lower_heap_limit_holds_when_the_retune_returns),
        HEAP_TEST(release_reports_what_it_returned),
        HEAP_TEST(release_leaves_few_descriptors_behind),
        HEAP_TEST(a_forked_child_takes_back_the_caches_of_vanished_threads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
