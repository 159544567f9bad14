#include "libclient/heap/transfer_cache.h"
#include "libclient/os/process.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    CLASS_ID = 4,
    BATCH_COUNT = 32,
    MAX_HELD_COUNT = 2048
};

static struct transfer_cache *const cache = &transfer_caches[0][CLASS_ID];

static void take_all(void *objects[], size_t count)
{
    for (size_t taken_count = 0; taken_count < count;)
        taken_count +=
            transfer_cache_take(0, CLASS_ID, objects + taken_count, count - taken_count, NULL);
}

/* Traffic that swings by `count` objects, until the stack has grown to hold them. */
static void warm_up(size_t count)
{
    void *objects[MAX_HELD_COUNT];
    for (size_t round = 0; round < 100000 && cache->used_count < count; round++) {
        take_all(objects, count);
        transfer_cache_give(CLASS_ID, objects, count, 0, 0);
    }
    assert_int_equal(cache->used_count, count);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    static void *held[MAX_HELD_COUNT];
    size_t held_count = 0;
    uint64_t random = random_seed();
    size_t most_used_count = 0;
    for (size_t step = 0; step < 3000; step++) {
        size_t count = 1 + random_below(&random, 200);
        uint64_t dice = random_below(&random, 200);
        if (dice == 0) {
            transfer_cache_trim_all(0);
        } else if (dice % 2 && held_count + count <= MAX_HELD_COUNT) {
            size_t taken_count = transfer_cache_take(0, CLASS_ID, held + held_count, count, NULL);
            assert_in_range(taken_count, 1, count);
            held_count += taken_count;
        } else if ((count = min_size(count, held_count)) > 0) {
            transfer_cache_give(CLASS_ID, held + (held_count -= count), count, 0, 0);
        }
        assert_int_equal(in_use_count(CLASS_ID), held_count);
        most_used_count = max_size(most_used_count, cache->used_count);
        if (step % 50 == 0) {
            expect_distinct_objects(held, held_count, CLASS_ID);
            assert_heap_valid();
        }
    }
    assert_true(most_used_count > 0);
    central_list_give(CLASS_ID, held, held_count, 0);
}

static void a_warm_stack_passes_batches_without_the_central_list(void **state)
{
    (void)state;
    warm_up(BATCH_COUNT);
    uint64_t taken_count = central_lists[0][CLASS_ID].lock.taken_count;
    void *first[BATCH_COUNT];
    void *second[BATCH_COUNT];
    take_all(first, BATCH_COUNT);
    transfer_cache_give(CLASS_ID, memcpy(second, first, sizeof first), BATCH_COUNT, 0, 0);
    take_all(second, BATCH_COUNT);
    assert_memory_equal(first, second, sizeof first);
    assert_int_equal(central_lists[0][CLASS_ID].lock.taken_count, taken_count);
    transfer_cache_give(CLASS_ID, second, BATCH_COUNT, 0, 0);
}

static void an_unused_stack_goes_by_the_second_trim(void **state)
{
    (void)state;
    warm_up(BATCH_COUNT);
    transfer_cache_trim_all(0);
    assert_true(cache->used_count > 0);
    transfer_cache_trim_all(0);
    assert_true(cache->used_count == 0 && cache->capacity_count == 0 && !cache->slots.first);
}

static void stays_within_its_budget(void **state)
{
    (void)state;
    warm_up(1000);
    size_t budget_bytes = 100 * size_class_bytes(CLASS_ID);
    retune(TUNABLE_TRANSFER_CACHE_BYTES, (int64_t)budget_bytes);
    for (size_t round = 0; round < 100; round++) {
        assert_false(transfer_cache_over_budget());
        assert_true(statistic(STAT_TRANSFER_CACHE) <= budget_bytes);
        void *objects[1000];
        take_all(objects, ARRAY_LENGTH(objects));
        transfer_cache_give(CLASS_ID, objects, ARRAY_LENGTH(objects), 0, 0);
    }
}

static void *take_one(void *object)
{
    transfer_cache_take(0, CLASS_ID, object, 1, NULL);
    return NULL;
}

/* A taker finds the stack empty and sets out to grow it from nothing. Before it has the lock, other
 * threads fill the stack, and begin to shed it. */
static void growing_during_a_shed_does_not_overflow_the_new_array(void **state)
{
    (void)state;
    warm_up(1000);
    struct transfer_cache full = *cache;
    cache->used_count = cache->capacity_count = 0;
    cache->refused_count = 1;

    void *object = NULL;
    pthread_t taker;
    cache->lock.state = LOCK_HELD;
    assert_int_equal(pthread_create(&taker, NULL, take_one, &object), 0);
    while (cache->lock.state != LOCK_AWAITED)
        sched_yield();
    cache->used_count = full.used_count;
    lock_reset(&cache->lock);
    pthread_join(taker, NULL);

    assert_true(cache->slots.count >= full.used_count);
    cache->capacity_count = full.capacity_count;
    central_list_give(CLASS_ID, &object, 1, 0);
}

static void give_twice(void)
{
    warm_up(BATCH_COUNT);
    void *objects[2];
    take_all(objects, 2);
    transfer_cache_give(CLASS_ID, (void *[]){objects[0]}, 1, 0, 0);
    transfer_cache_give(CLASS_ID, objects, 1, 0, 0);
}

static void aborts_on_the_same_object_twice_in_a_row(void **state)
{
    (void)state;
    assert_aborts(give_twice, "double free");
}

static void a_threads_own_batch_comes_back_sorted(void **state)
{
    (void)state;
    warm_up(BATCH_COUNT);
    void *objects[BATCH_COUNT];
    take_all(objects, BATCH_COUNT);
    qsort(objects, BATCH_COUNT, sizeof *objects, compare_addresses);
    transfer_cache_give(CLASS_ID, objects, BATCH_COUNT, 0, 1);
    assert_int_equal(cache->used_count, 0);
    take_all(objects, BATCH_COUNT);
    for (size_t i = 1; i < BATCH_COUNT; i++)
        assert_true((uintptr_t)objects[i] < (uintptr_t)objects[i - 1]);
    transfer_cache_give(CLASS_ID, objects, BATCH_COUNT, 0, 2);
    assert_int_equal(cache->used_count, BATCH_COUNT);
}

static void only_shards_whose_objects_came_back_mixed_share_their_stacks(void **state)
{
    (void)state;
    use_shards(3);
    warm_up(BATCH_COUNT);
    void *objects[BATCH_COUNT];
    void *outsiders;
    assert_int_equal(transfer_cache_take(1, CLASS_ID, objects, 1, NULL), 1);
    assert_int_equal(cache->used_count, BATCH_COUNT);
    take_all(objects + 1, BATCH_COUNT - 1);
    transfer_cache_give(CLASS_ID, objects, BATCH_COUNT - 1, 0, 0);
    void *left_over = objects[BATCH_COUNT - 1];

    assert_int_equal(transfer_cache_take(2, CLASS_ID, &outsiders, 1, NULL), 1);
    assert_int_equal(cache->used_count, BATCH_COUNT);
    assert_int_equal(transfer_cache_take(1, CLASS_ID, objects, BATCH_COUNT, NULL), BATCH_COUNT);
    assert_int_equal(cache->used_count, 0);
    central_list_give(CLASS_ID, objects, BATCH_COUNT, 0);
    central_list_give(CLASS_ID, (void *[]){outsiders, left_over}, 2, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(agrees_with_a_model),
        HEAP_TEST(a_warm_stack_passes_batches_without_the_central_list),
        HEAP_TEST(an_unused_stack_goes_by_the_second_trim),
        HEAP_TEST(stays_within_its_budget),
        HEAP_TEST(growing_during_a_shed_does_not_overflow_the_new_array),
        HEAP_TEST(aborts_on_the_same_object_twice_in_a_row),
        HEAP_TEST(a_threads_own_batch_comes_back_sorted),
        HEAP_TEST(only_shards_whose_objects_came_back_mixed_share_their_stacks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
