#include "libclient/profile/sampled_heap.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    THREAD_COUNT = 200,
    SMALL_BYTES = 100,
    INTERVAL_BYTES = 512 << 10,
};

static pthread_key_t late_key;
static size_t sampled_count;

/* It puts itself off once, so that it runs after the thread has given up its cache. */
static void allocate_late(void *value)
{
    if (value != &late_key) {
        pthread_setspecific(late_key, &late_key);
        return;
    }
    void *object = allocate(SMALL_BYTES);
    sampled_count += block_at((uintptr_t)object) != NULL;
    deallocate(object);
}

static void *allocate_and_end(void *unused)
{
    pthread_setspecific(late_key, &sampled_count);
    for (size_t i = 0; i < 20000; i++)
        deallocate(allocate(SMALL_BYTES));
    return unused;
}

static void a_late_destructor_is_sampled_no_more_than_others(void **state)
{
    (void)state;
    assert_int_equal(pthread_key_create(&late_key, allocate_late), 0);
    retune(TUNABLE_SAMPLE_INTERVAL_BYTES, INTERVAL_BYTES);
    for (size_t i = 0; i < THREAD_COUNT; i++) {
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, NULL, allocate_and_end, NULL), 0);
        pthread_join(thread, NULL);
    }
    assert_in_range(sampled_count, 0, 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_late_destructor_is_sampled_no_more_than_others, start_heap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
