/* What the main thread does between crowds: it loses the agent, and earns it in the other ways. */
#include "libclient/agent/agent.h"
#include "libclient/agent/reason.h"
#include "tests/stress/fake_tcmd.h"
#include "tests/stress/stress.h"

#include <time.h>
#include <unistd.h>

enum {
    PATIENCE_S = 60,
    /* The first orders may have been written before tcmd knew of the calm. */
    CALM_ORDER_COUNT = 3,
    BURST_COUNT = 4 * REASON_IDLE_BYTES / MEBIBYTES(1),
    SPELL_COUNT = 10,
};

void solitude_lose_agent(void)
{
    fake_tcmd->is_calm = true;
    reset_tunables();
    retune(TUNABLE_RELEASE_DELAY_MS, 100);
    _Atomic uint64_t *obeyed_count = &fake_tcmd->counts[SEEN_OBEDIENCE_WITHOUT_AGENT];
    uint64_t wanted_count = *obeyed_count + CALM_ORDER_COUNT;
    time_t deadline = time(NULL) + PATIENCE_S;
    while (agent_thread_id || *obeyed_count < wanted_count) {
        fake_tcmd_check();
        CHECK(time(NULL) < deadline);
        if (agent_thread_id)
            wanted_count = *obeyed_count + CALM_ORDER_COUNT;
        else
            calls_free(calls_allocate(0, MAX_OBJECT_BYTES + 1, false)); /* a slow path */
        usleep(2000);
    }
}

static void free_a_burst(void)
{
    void *blocks[BURST_COUNT];
    for (size_t i = 0; i < BURST_COUNT; i++)
        blocks[i] = calls_allocate(0, MEBIBYTES(1), false);
    for (size_t i = 0; i < BURST_COUNT; i++)
        calls_free(blocks[i]);
}

void solitude_earn_agent(uint64_t *random)
{
    static bool samples;
    samples = !samples;
    reset_tunables();
    if (samples)
        retune(TUNABLE_SAMPLE_INTERVAL_BYTES, KIBIBYTES(16));
    else
        free_a_burst();
    for (size_t spell = 0; spell < SPELL_COUNT; spell++) {
        fake_tcmd->is_calm = spell < SPELL_COUNT / 4;
        work_for(random, 500);
        usleep((useconds_t)random_below(random, 20000));
    }
    chores_do_round(random);
}
