#include "libclient/profile/sampling_rate.h"
#include "tests/unit/libclient/heap/fixture.h"

static int64_t now_ms;

/* Returns the interval after ten thousand samples at this pace. */
static size_t sample_for_a_while(int64_t samples_per_ms)
{
    for (int64_t i = 1; i <= 10000; i++) {
        sampling_rate_count_sample(now_ms += i % samples_per_ms == 0);
        sampling_rate_follow_heap(0, now_ms);
    }
    return sampling_rate_follow_heap(0, now_ms);
}

static void the_interval_widens_only_while_churn_makes_samples_costly(void **state)
{
    (void)state;
    assert_int_equal(sampling_rate_follow_heap(0, now_ms), 0);
    void *first = heap_allocate(MEBIBYTES(40));
    assert_int_equal(sampling_rate_follow_heap(0, now_ms), KIBIBYTES(512));
    assert_int_equal(sample_for_a_while(1), MEBIBYTES(2));
    assert_int_equal(sample_for_a_while(100), MEBIBYTES(32));
    assert_int_equal(sampling_rate_follow_heap(0, now_ms += 2000), MEBIBYTES(2));

    assert_int_equal(sample_for_a_while(100), MEBIBYTES(32));
    void *second = heap_allocate(MEBIBYTES(4));
    assert_int_equal(sampling_rate_follow_heap(0, now_ms), KIBIBYTES(512));
    void *third = heap_allocate(MEBIBYTES(20));
    assert_int_equal(sample_for_a_while(100), MEBIBYTES(2));
    heap_free(third);
    heap_free(second);
    heap_free(first);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(the_interval_widens_only_while_churn_makes_samples_costly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
