#include "common/basics.h"
#include "daemon/state/trend.h"
#include "tests/unit/unit.h"

enum {
    SECOND_COUNT = 20000
};

static void agrees_with_a_record_of_every_second(void **state)
{
    (void)state;
    static uint64_t least_by_second[SECOND_COUNT];
    struct trend trend = {0};
    uint64_t random = random_seed();
    uint64_t value = 1000;
    trend_record(&trend, value, 0);
    for (size_t second = 0; second < SECOND_COUNT; second++) {
        least_by_second[second] = value;
        if (random_below(&random, 5) > 0)
            continue;
        value = random_below(&random, 100000);
        least_by_second[second] = MIN(least_by_second[second], value);
        trend_record(&trend, value, second * 1000 + 500);

        uint64_t floors[TREND_STEP_COUNT] = {0};
        for (size_t ms = trend.start_ms; ms <= second * 1000; ms += 1000) {
            uint64_t *floor = &floors[(ms - trend.start_ms) / trend.step_ms];
            uint64_t least = least_by_second[ms / 1000];
            *floor = (ms - trend.start_ms) % trend.step_ms == 0 ? least : MIN(*floor, least);
        }
        assert_memory_equal(trend.floors, floors, trend.count * sizeof *floors);
    }
    assert_true(trend.step_ms == TREND_MAX_STEP_MS && trend.count == TREND_STEP_COUNT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_record_of_every_second),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
