#include "daemon/base/recent_peak.h"
#include "daemon/state/history.h"
#include "proto/units.h"
#include "tests/unit/unit.h"

#include <string.h>

#define HOUR_S 3600ULL
#define START_MS 5000000

static struct history history;

static int clear(void **state)
{
    (void)state;
    memset(&history, 0, sizeof history);
    return 0;
}

static void record(uint64_t second, uint64_t in_use_bytes, uint64_t outside_bytes)
{
    uint64_t stats[STAT_COUNT] = {
        [STAT_IN_USE] = in_use_bytes, [STAT_RSS] = in_use_bytes + outside_bytes};
    history_record(&history, stats, START_MS + second * 1000);
}

static void a_day_is_kept_with_its_peaks(void **state)
{
    (void)state;
    const uint64_t end_s = 30 * HOUR_S, burst_s = 7 * HOUR_S + 17;
    for (uint64_t second = 0; second <= end_s; second++)
        record(second, second == burst_s ? GIB : MIB + second * KIB, 0);
    struct arena arena = {0};
    Tcm__Picture picture = {.unix_time_ms = end_s * 1000};
    history_describe(&history, &arena, &picture);

    assert_in_range(picture.history[0]->unix_time_ms / 1000, 5 * HOUR_S, 6 * HOUR_S + 1200);
    size_t burst_count = 0;
    uint64_t earlier_s = 0;
    for (size_t i = 0; i < picture.n_history; i++) {
        const Tcm__Moment *moment = picture.history[i];
        uint64_t second = moment->unix_time_ms / 1000, bytes = moment->tiers[STAT_IN_USE];
        assert_true(second > earlier_s && moment->rss_bytes == bytes);
        if (bytes == GIB)
            assert_in_range(second, burst_s, burst_s + 1200);
        else
            assert_in_range((bytes - MIB) / KIB, second - 1, second);
        burst_count += bytes == GIB;
        earlier_s = second;
    }
    assert_true(burst_count == 1 && earlier_s == end_s);
    assert_int_equal(history_span_ms(&history), 24 * HOUR_S * 1000);
    arena_free(&arena);
}

static void a_slow_leak_shows_through_bursts(void **state)
{
    (void)state;
    uint64_t random = random_seed();
    for (uint64_t second = 0; second <= 20 * HOUR_S; second++)
        record(second, 500 * MIB + second * KIB + random_below(&random, 300 * MIB), 20 * MIB);
    struct growth growth = history_growth(&history, HISTORY_IN_USE, 300000);
    assert_true(growth.bytes >= 60 * MIB);
    assert_int_equal(history_growth(&history, HISTORY_OUTSIDE, 0).bytes, 0);
}

static void growth_that_is_over_does_not_count(void **state)
{
    (void)state;
    for (uint64_t second = 0; second <= 600; second++)
        record(second, 10 * MIB, second * MIB);
    assert_true(history_growth(&history, HISTORY_OUTSIDE, 0).bytes > 500 * MIB);
    record(2 * HOUR_S, 10 * MIB, 600 * MIB);
    assert_int_equal(history_growth(&history, HISTORY_OUTSIDE, 0).bytes, 0);
}

static void a_reading_from_the_teardown_hides_nothing(void **state)
{
    (void)state;
    struct recent_peak used = {0};
    for (uint64_t second = 0; second <= 100; second++) {
        uint64_t bytes = second == 100 ? MIB : second < 50 ? 900 * MIB : 250 * MIB;
        record(second, bytes, 0);
        recent_peak_add(&used, bytes, START_MS + second * 1000);
    }
    assert_int_equal(history_recent_rss_bytes(&history), 250 * MIB);
    assert_int_equal(recent_peak_value(&used), 250 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_day_is_kept_with_its_peaks, clear),
        cmocka_unit_test_setup(a_slow_leak_shows_through_bursts, clear),
        cmocka_unit_test_setup(growth_that_is_over_does_not_count, clear),
        cmocka_unit_test_setup(a_reading_from_the_teardown_hides_nothing, clear),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
