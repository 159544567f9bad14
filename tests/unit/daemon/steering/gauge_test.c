#include "daemon/steering/gauge.h"
#include "tests/unit/unit.h"

static uint64_t now_ms = 1;

/* Reads that percentage of the limit once a second, and returns the last level. */
static enum pressure_level hold(struct gauge *gauge, uint64_t percent, int seconds)
{
    for (int i = 0; i < seconds; i++)
        gauge_update(gauge, &(struct memory_reading){percent << 20, .limit_bytes = 100 << 20},
                     now_ms += 1000);
    return gauge->level;
}

static void a_steady_heap_is_no_pressure_but_a_swinging_one_is(void **state)
{
    (void)state;
    struct gauge gauge = {0};
    assert_int_equal(hold(&gauge, 70, 60), PRESSURE_NONE);
    hold(&gauge, 5, 1);
    for (int i = 0; i < 100; i++) {
        assert_int_equal(hold(&gauge, 60, 2), PRESSURE_HIGH);
        assert_int_equal(hold(&gauge, 5, 5), PRESSURE_HIGH);
    }
    assert_int_equal(hold(&gauge, 5, 6), PRESSURE_NONE);
}

static void it_rises_at_once_and_falls_slowly(void **state)
{
    (void)state;
    struct gauge gauge = {0};
    assert_int_equal(hold(&gauge, 96, 1), PRESSURE_CRITICAL);
    assert_int_equal(hold(&gauge, 92, 100), PRESSURE_CRITICAL);
    assert_int_equal(hold(&gauge, 83, 9), PRESSURE_CRITICAL);
    assert_int_equal(hold(&gauge, 83, 100), PRESSURE_HIGH);
    assert_int_equal(hold(&gauge, 70, 10), PRESSURE_NONE);
    assert_int_equal(hold(&gauge, 81, 100), PRESSURE_NONE);
}

static void stalls_count_without_a_limit(void **state)
{
    (void)state;
    struct gauge gauge = {0};
    gauge_update(&gauge, &(struct memory_reading){.used_bytes = 1 << 30}, 1);
    assert_int_equal(gauge.level, PRESSURE_NONE);
    gauge_update(&gauge, &(struct memory_reading){.stall_percent = 12}, 2);
    assert_int_equal(gauge.level, PRESSURE_HIGH);
}

static void less_room_means_more_readings(void **state)
{
    (void)state;
    struct gauge roomy = {.reading.limit_bytes = 64ULL << 30};
    struct gauge tight = {.reading = {.used_bytes = 1 << 30, .limit_bytes = 1200 << 20}};
    assert_int_equal(gauge_interval_ms(&roomy), 1000);
    assert_in_range(gauge_interval_ms(&tight), 40, 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_steady_heap_is_no_pressure_but_a_swinging_one_is),
        cmocka_unit_test(it_rises_at_once_and_falls_slowly),
        cmocka_unit_test(stalls_count_without_a_limit),
        cmocka_unit_test(less_room_means_more_readings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
