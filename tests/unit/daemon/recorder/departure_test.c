#include "daemon/host/oom_count.h"
#include "daemon/recorder/departure.h"
#include "tests/unit/unit.h"

#include <signal.h>
#include <sys/wait.h>

#define LARGE (100 << 20)
#define WITH(code) ((struct fate){true, true, true, .status = (code)})

static void each_end_gets_its_kind(void **state)
{
    (void)state;
    const struct fate untold = {.has_ended = true}, alive = {0};
    const struct evidence large = {.skipped_exit = true, .heap_bytes = LARGE},
                          child = {true, .heap_bytes = LARGE + 1, .inherited_bytes = LARGE},
                          windowless = {.heap_bytes = LARGE}, outside = {true, .rss_bytes = LARGE},
                          victim = {true, .kernel_has_killed = true, .rss_bytes = LARGE},
                          failing = {true, .has_new_failure = true, .heap_bytes = LARGE};
    const struct {
        struct evidence evidence;
        struct fate fate;
        enum incident_kind kind;
    } cases[] = {
        {large, untold, INCIDENT_ENDED},
        {large, alive, 0},
        {large, WITH(0), 0},
        {large, WITH(W_EXITCODE(1, 0)), INCIDENT_ENDED},
        {large, WITH(SIGSEGV), INCIDENT_KILLED},
        {child, untold, 0},
        {child, WITH(SIGKILL), INCIDENT_KILLED},
        {windowless, untold, 0},
        {windowless, WITH(SIGABRT), INCIDENT_KILLED},
        {outside, WITH(SIGKILL), 0},
        {victim, untold, INCIDENT_OOM_KILL},
        {victim, WITH(SIGKILL), INCIDENT_OOM_KILL},
        {victim, WITH(SIGTERM), 0},
        {failing, WITH(SIGABRT), INCIDENT_ALLOCATION_FAILED},
        {failing, alive, INCIDENT_ALLOCATION_FAILED},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        if (departure_judge(&cases[i].evidence, cases[i].fate) != cases[i].kind)
            fail_msg("case %zu", i);
}

static void a_kill_is_claimed_once_and_only_while_it_is_fresh(void **state)
{
    (void)state;
    struct oom_count kills = {0};
    oom_count_update(&kills, 7, 1000);
    assert_false(oom_count_claim(&kills));
    oom_count_update(&kills, 10, 2000);
    oom_count_update(&kills, 10, 3000);
    assert_true(oom_count_claim(&kills) && oom_count_claim(&kills));
    oom_count_update(&kills, 10, 2001 + OOM_COUNT_CLAIM_MS);
    assert_false(oom_count_claim(&kills));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_end_gets_its_kind),
        cmocka_unit_test(a_kill_is_claimed_once_and_only_while_it_is_fresh),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
