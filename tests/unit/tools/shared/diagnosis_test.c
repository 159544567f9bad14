#include "proto/units.h"
#include "tests/unit/unit.h"
#include "tools/tcmctl/shared/diagnosis.h"
#include "tools/tcmctl/shared/emit.h"

/* Each digit of `floors` is one step of the history, in units of 10 MiB. */
static void assert_verdict(uint64_t stats[STAT_COUNT], const char *floors, const char *expected)
{
    uint64_t history[32];
    Tcm__Report report = TCM__REPORT__INIT;
    report.stats = stats;
    report.n_stats = STAT_COUNT;
    Tcm__Process process = TCM__PROCESS__INIT;
    process.report = &report;
    process.in_use_floors = history;
    for (; *floors; floors++)
        stats[STAT_IN_USE] = history[process.n_in_use_floors++] =
            (uint64_t)(*floors - '0') * 10 * MIB;
    json_auto_t *diagnosis = diagnosis_describe(&process);
    assert_string_equal(emit_string_at(diagnosis, "verdict"), expected);
}

static void only_a_rising_floor_is_a_leak(void **state)
{
    (void)state;
    uint64_t stats[STAT_COUNT] = {0};
    assert_verdict(stats, "1122334455667788", "leak");
    assert_verdict(stats, "111111111111111111112345678", "leak");
    assert_verdict(stats, "1324354657687989", "leak");
    assert_verdict(stats, "1234567", "in_use");          /* too soon to say */
    assert_verdict(stats, "1357999999999999", "in_use"); /* a start-up */
    assert_verdict(stats, "2222222288888888", "in_use"); /* one jump */
    assert_verdict(stats, "1234123412341234", "in_use"); /* a sawtooth */
    assert_verdict(stats, "1122334455667781", "in_use"); /* all given back */
}

static void the_largest_finding_is_the_verdict(void **state)
{
    (void)state;
    uint64_t stats[STAT_COUNT] = {[STAT_CENTRAL_CACHE] = 5 * MIB, [STAT_PAGE_HEAP_FREE] = 5 * MIB};
    assert_verdict(stats, "5", "in_use");
    stats[STAT_CENTRAL_CACHE] = 40 * MIB;
    assert_verdict(stats, "5", "fragmentation");
    stats[STAT_THREAD_CACHE] = 40 * MIB;
    assert_verdict(stats, "5", "cache");
    stats[STAT_CENTRAL_CACHE] = 100 * MIB;
    assert_verdict(stats, "0", "cache"); /* nothing live pins the spans */
    stats[STAT_RSS] = GIB;
    assert_verdict(stats, "5", "outside_heap");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_rising_floor_is_a_leak),
        cmocka_unit_test(the_largest_finding_is_the_verdict),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
