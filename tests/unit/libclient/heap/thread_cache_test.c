#include "libclient/heap/cache_budget.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    CLASS_ID = 4,
    OBJECT_BYTES = 64,
    HELD_COUNT = 600
};

static void close_own(enum cache_request request)
{
    lock_acquire(&this_thread.cache->lock);
    thread_cache_close(this_thread.cache, request);
    lock_release(&this_thread.cache->lock);
}

static void visit_at(int64_t now_ms)
{
    close_own(CACHE_REQUEST_SIGN_OF_LIFE);
    lock_acquire(&this_thread.cache->lock);
    thread_cache_visit(this_thread.cache, now_ms);
    lock_release(&this_thread.cache->lock);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    static void *held[CLASS_COUNT][HELD_COUNT];
    size_t held_counts[CLASS_COUNT] = {0};
    retune(TUNABLE_MAX_THREAD_CACHE_BYTES, KIBIBYTES(64));
    retune(TUNABLE_MAX_FREE_LIST_LENGTH, 100);
    uint64_t random = random_seed();
    for (size_t step = 0; step < 4000; step++) {
        size_t class_id = 1 + random_below(&random, 10) * 4;
        size_t *count = &held_counts[class_id];
        size_t wanted_count = random_below(&random, HELD_COUNT / class_id);
        while (*count < wanted_count)
            held[class_id][(*count)++] = allocate(size_class_bytes(class_id));
        while (*count > wanted_count)
            deallocate(held[class_id][--*count]);

        assert_true(thread_cache_length(this_thread.cache, class_id) <= 100);
        assert_true(thread_cache_bytes(this_thread.cache) <= KIBIBYTES(64));
        if (step % 40 == 0) {
            assert_int_equal(in_use_count(class_id), *count);
            expect_distinct_objects(held[class_id], *count, class_id);
            assert_heap_valid();
            close_own((enum cache_request)(1 + random_below(&random, CACHE_REQUEST_EMPTY)));
        }
    }
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
        while (held_counts[class_id] > 0)
            deallocate(held[class_id][--held_counts[class_id]]);
}

static void starts_small_and_grows_until_a_steady_load_takes_no_trips(void **state)
{
    (void)state;
    deallocate(allocate(OBJECT_BYTES));
    assert_in_range(thread_cache_length(this_thread.cache, CLASS_ID), 1, 64);
    uint64_t trip_count = 0;
    for (size_t round = 0; round < 10000 && trip_count != this_thread.cache->trip_count; round++) {
        trip_count = this_thread.cache->trip_count;
        churn(OBJECT_BYTES, 200);
    }
    assert_int_equal(this_thread.cache->trip_count, trip_count);
}

static void is_a_stack_until_it_is_closed(void **state)
{
    (void)state;
    fill_cache();
    struct thread_cache *cache = this_thread.cache;
    void *object = allocate(OBJECT_BYTES);
    visit_at(cache->collected_ms);
    assert_true(thread_cache_push(cache, CLASS_ID, object));
    assert_false(thread_cache_push(cache, CLASS_ID, object));
    assert_ptr_equal(thread_cache_pop(cache, CLASS_ID), object);
    assert_false(thread_cache_push(cache, 0, object));

    close_own(CACHE_REQUEST_SIGN_OF_LIFE);
    assert_null(thread_cache_pop(cache, CLASS_ID));
    assert_false(thread_cache_push(cache, CLASS_ID, object));
    assert_false(thread_cache_owner_is_inside(cache));
    deallocate(object);
    assert_ptr_equal(thread_cache_pop(cache, CLASS_ID), object);
    deallocate(object);
}

static void the_owner_honours_the_strongest_request(void **state)
{
    (void)state;
    fill_cache();
    assert_true(thread_cache_bytes(this_thread.cache) > 0);
    close_own(CACHE_REQUEST_EMPTY);
    visit_at(this_thread.cache->visited_ms);
    assert_int_equal(thread_cache_bytes(this_thread.cache), 0);
    assert_int_equal(cache_budget_claimed_bytes(), 0);
}

static void collections_give_back_what_lies_unused(void **state)
{
    (void)state;
    fill_cache();
    for (size_t round = 0; round < 100; round++)
        visit_at(this_thread.cache->collected_ms + 60000);
    assert_int_equal(thread_cache_bytes(this_thread.cache), 0);
    assert_int_equal(this_thread.cache->share_bytes, 0);
}

static void free_twice(void)
{
    fill_cache();
    void *object = allocate(OBJECT_BYTES);
    deallocate(object);
    deallocate(object);
}

static void aborts_on_the_same_object_twice_in_a_row(void **state)
{
    (void)state;
    assert_aborts(free_twice, "double free");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(agrees_with_a_model),
        HEAP_TEST(starts_small_and_grows_until_a_steady_load_takes_no_trips),
        HEAP_TEST(is_a_stack_until_it_is_closed),
        HEAP_TEST(the_owner_honours_the_strongest_request),
        HEAP_TEST(collections_give_back_what_lies_unused),
        HEAP_TEST(aborts_on_the_same_object_twice_in_a_row),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
