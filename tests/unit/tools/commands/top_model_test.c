#include "tests/unit/unit.h"
#include "tools/tcmctl/commands/top_model.h"
#include "tools/tcmctl/shared/emit.h"

static json_t *listing(int rss, int slow_paths)
{
    return json_pack("[{si s{si} s{si}}]", "pid", 7, "bytes", "rss", rss, "counts", "slow_paths",
                     slow_paths);
}

static void keeps_the_latest_history_and_a_rate(void **state)
{
    (void)state;
    json_auto_t *earlier = NULL;
    for (int step = 0; step <= 20; step++) {
        json_t *processes = listing(step < 20 ? 1 << 20 : 7 << 20, 500 * step);
        top_model_carry_over(processes, earlier, 2000);
        json_decref(earlier);
        earlier = processes;
    }
    const json_t *process = json_array_get(earlier, 0);
    assert_int_equal(emit_uint_at(process, "slow_paths_per_s"), 250);
    CLEANUP(cleanup_free) char *line = top_model_sparkline(emit_at(process, "rss_history"));
    assert_string_equal(line, "_______________#");
}

static char *sparkline_of(json_int_t first_bytes, json_int_t step_bytes)
{
    json_auto_t *numbers = json_array();
    for (json_int_t i = 0; i < TOP_HISTORY_LENGTH; i++)
        json_array_append_new(numbers, json_integer(first_bytes + i * step_bytes));
    return top_model_sparkline(numbers);
}

static void a_slow_leak_in_a_large_process_shows_and_a_few_pages_do_not(void **state)
{
    (void)state;
    CLEANUP(cleanup_free) char *leaking = sparkline_of(2000 << 20, 1 << 20);
    assert_string_equal(leaking, "__..--~~==++**##");
    CLEANUP(cleanup_free) char *level = sparkline_of(2000 << 20, 4096);
    assert_string_equal(level, "________________");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keeps_the_latest_history_and_a_rate),
        cmocka_unit_test(a_slow_leak_in_a_large_process_shows_and_a_few_pages_do_not),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
