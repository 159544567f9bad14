#include "libclient/heap/census.h"
#include "libclient/os/process.h"
#include "tests/unit/libclient/heap/fixture.h"

static void counts_what_the_program_holds_to_the_byte(void **state)
{
    (void)state;
    void *held[300] = {0};
    size_t held_bytes = 0;
    size_t held_counts[CLASS_COUNT] = {0};
    uint64_t random = random_seed();
    for (size_t step = 0; step < 3000; step++) {
        void **pointer = &held[random_below(&random, ARRAY_LENGTH(held))];
        bool frees = *pointer != NULL;
        if (!frees)
            *pointer = allocate(random_below(&random, 1ULL << random_below(&random, 21)));
        size_t class_id = page_map_class((uintptr_t)*pointer);
        held_bytes += frees ? -heap_usable_bytes(*pointer) : heap_usable_bytes(*pointer);
        held_counts[class_id] += frees ? SIZE_MAX : 1;
        if (frees) {
            deallocate(*pointer);
            *pointer = NULL;
        }

        uint64_t stats[STAT_COUNT];
        census_stats(stats);
        assert_int_equal(stats[STAT_IN_USE], held_bytes);
        assert_in_range(footprint_bytes() - stat_heap_bytes(stats), 0, stats[STAT_METADATA]);
        assert_true(class_id == 0 || in_use_count(class_id) == held_counts[class_id]);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
        deallocate(held[i]);
}

static void counters_survive_their_threads(void **state)
{
    (void)state;
    uint64_t before_count = statistic(STAT_SLOW_PATHS);
    struct worker worker;
    worker_start(&worker, fill_cache);
    uint64_t count = statistic(STAT_SLOW_PATHS);
    assert_true(count > before_count);
    assert_int_equal(statistic(STAT_THREADS), 2);
    worker_end(&worker);
    housekeeping_release_all();
    assert_int_equal(statistic(STAT_SLOW_PATHS), count);
}

static void cache_a_little(void)
{
    churn(16, 2);
}

static void a_short_table_keeps_the_largest_caches(void **state)
{
    (void)state;
    struct worker workers[3];
    for (size_t i = 0; i < ARRAY_LENGTH(workers); i++)
        worker_start(&workers[i], i == 1 ? fill_cache : cache_a_little);
    struct thread_census rows[8];
    assert_int_equal(census_threads(rows, ARRAY_LENGTH(rows)), 4);
    assert_int_equal(census_threads(rows, 1), 1);
    assert_int_equal(rows[0].thread_id, workers[1].cache->thread_id);
    assert_int_equal(rows[0].cached_bytes, thread_cache_bytes(workers[1].cache));
    for (size_t i = 0; i < ARRAY_LENGTH(workers); i++)
        worker_end(&workers[i]);
}

static atomic_bool is_over;

static void *empty_spans_again_and_again(void *unused)
{
    while (!is_over) {
        struct thread_cache *cache = cache_registry_enter();
        void *objects[32];
        size_t count = central_list_take(0, CLASS_COUNT - 1, objects, ARRAY_LENGTH(objects), NULL);
        central_list_give(CLASS_COUNT - 1, objects, count, 0);
        cache_registry_leave(cache);
    }
    return unused;
}

static void a_count_that_is_read_without_its_lock_never_wraps(void **state)
{
    (void)state;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, empty_spans_again_and_again, NULL), 0);
    size_t most_count = 0;
    for (int64_t end_ms = os_now_ms() + 200; os_now_ms() < end_ms;)
        most_count = max_size(most_count, central_lists[0][CLASS_COUNT - 1].free_count);
    is_over = true;
    pthread_join(thread, NULL);
    assert_true(most_count < 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(counts_what_the_program_holds_to_the_byte),
        HEAP_TEST(counters_survive_their_threads),
        HEAP_TEST(a_short_table_keeps_the_largest_caches),
        HEAP_TEST(a_count_that_is_read_without_its_lock_never_wraps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
