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

static enum pressure_level stall(uint64_t used_percent, uint64_t charged_percent)
{
    struct gauge gauge = {.low_bytes = 1e18};
    gauge_update(&gauge, &(struct memory_reading){used_percent, 100, charged_percent, 50}, 1);
    return gauge.level;
}

static void stalls_count_only_where_memory_is_short(void **state)
{
    (void)state;
    assert_int_equal(stall(13, 0), PRESSURE_NONE);
    assert_int_equal(stall(40, 60), PRESSURE_NONE);
    assert_int_equal(stall(40, 99), PRESSURE_CRITICAL);
    assert_int_equal(stall(80, 0), PRESSURE_CRITICAL);
}

static void pressure_is_steady_until_a_new_peak(void **state)
{
    (void)state;
    struct gauge gauge = {0};
    hold(&gauge, 86, 3);
    assert_false(gauge_is_steady(&gauge));
    for (int i = 0; i < 10; i++)
        hold(&gauge, i % 2 ? 87 : 85, 1);
    assert_true(gauge_is_steady(&gauge));
    assert_int_equal(gauge_spare_swing_count(&gauge), 4);
    hold(&gauge, 78, 1);
    assert_int_equal(gauge_spare_swing_count(&gauge), 1);
    hold(&gauge, 70, 1);
    assert_true(gauge_is_steady(&gauge));
    assert_int_equal(gauge_spare_swing_count(&gauge), 0);
    hold(&gauge, 89, 1);
    assert_false(gauge_is_steady(&gauge));
    assert_int_equal(hold(&gauge, 20, 60), PRESSURE_NONE);
    assert_false(gauge_is_steady(&gauge));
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
        cmocka_unit_test(stalls_count_only_where_memory_is_short),
        cmocka_unit_test(pressure_is_steady_until_a_new_peak),
        cmocka_unit_test(less_room_means_more_readings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
