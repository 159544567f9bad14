/* The tuner in simulated time, against a model of how processes answer their limits. */
#include "daemon/steering/tuner.h"
#include "tests/unit/unit.h"

#include <math.h>
#include <string.h>

#define DEFAULT_CACHE_BYTES (32.0 * MIB)
#define ROUND_S (TUNER_ROUND_MS / 1000.0)

struct load {
    double cache_bytes; /* with this much cache it never starves */
    double trips_per_s; /* starved slow paths with no cache at all */
    double burst_bytes; /* allocated and freed once a period */
    double period_s;
    bool lies;
    uid_t user;
};

struct simulated {
    struct load load;
    struct tuner_client client;
    uint64_t stats[STAT_COUNT];
    bool has_left;
};

struct host {
    struct simulated *processes;
    size_t count;
    uint64_t budget_bytes;
    uint64_t now_ms;
    double noise; /* each rate is off by up to this share */
    uint64_t random;
};

static const struct load busy = {.cache_bytes = 20 * MIB, .trips_per_s = 4e5};
static const struct load light = {.cache_bytes = 20 * MIB, .trips_per_s = 1e3};
static const struct load bursty = {.burst_bytes = 30 * MIB, .period_s = 3};
static const struct load asleep = {0};

static int set_up(void **state)
{
    struct host *host = *state = calloc(1, sizeof *host);
    host->processes = calloc(10000, sizeof *host->processes);
    host->budget_bytes = 100 * MIB;
    host->now_ms = 1000;
    host->random = random_seed();
    return 0;
}

static int tear_down(void **state)
{
    struct host *host = *state;
    free(host->processes);
    free(host);
    return 0;
}

/* Returns the first of them. */
static struct simulated *start(struct host *host, size_t count, struct load load)
{
    for (size_t i = 0; i < count; i++)
        host->processes[host->count++].load = load;
    return &host->processes[host->count - count];
}

static double limit_of(const struct simulated *process)
{
    uint64_t limit = process->client.cache_limit_bytes;
    return limit ? (double)limit : DEFAULT_CACHE_BYTES;
}

/* The share of its demand for cache that is met. */
static double served(const struct simulated *process)
{
    return fmin(1, limit_of(process) / process->load.cache_bytes);
}

static double idle_of(const struct simulated *process)
{
    return fmin(process->load.cache_bytes, limit_of(process)) +
           (process->client.has_short_delay ? 0 : process->load.burst_bytes);
}

static double host_idle(const struct host *host)
{
    double bytes = 0;
    for (size_t i = 0; i < host->count; i++)
        bytes += host->processes[i].has_left ? 0 : idle_of(&host->processes[i]);
    return bytes;
}

static double noisy(struct host *host, double value)
{
    return value * (1 + host->noise * ((double)random_below(&host->random, 2001) / 1000 - 1));
}

static void report(struct host *host, struct simulated *process)
{
    const struct load *load = &process->load;
    uint64_t *stats = process->stats;
    stats[STAT_THREAD_CACHE_BUDGET] = (uint64_t)limit_of(process);
    stats[STAT_THREAD_CACHE_CLAIMED] = (uint64_t)fmin(load->cache_bytes, limit_of(process));
    stats[STAT_BUSY_THREADS] = load->trips_per_s > 0;
    stats[STAT_STARVED_SLOW_PATHS] +=
        (uint64_t)noisy(host, load->trips_per_s * (1 - served(process)) * ROUND_S);
    bool refaults = process->client.has_short_delay && load->burst_bytes > 0;
    stats[STAT_PAGE_HEAP_FREE] = refaults ? 0 : (uint64_t)noisy(host, load->burst_bytes);
    if (refaults)
        stats[STAT_REFAULTED_BYTES] +=
            (uint64_t)noisy(host, load->burst_bytes / load->period_s * ROUND_S);
    for (int id = 0; load->lies && id < STAT_COUNT; id++)
        stats[id] = stat_specs[id].kind == STAT_KIND_COUNTER ? host->now_ms << 30 : 1ULL << 47;
    process->client.stats = stats;
    process->client.report_ms = host->now_ms;
    process->client.user = load->user;
}

struct outcome {
    size_t change_count;
    double settled_s; /* when the last change came */
};

static struct outcome simulate(struct host *host, double seconds)
{
    struct outcome outcome = {0};
    struct tuner_client **clients = calloc(host->count, sizeof *clients);
    struct tunable_set *before = calloc(host->count, sizeof *before);
    for (int round = 1; round * ROUND_S <= seconds; round++) {
        host->now_ms += TUNER_ROUND_MS;
        size_t count = 0;
        for (size_t i = 0; i < host->count; i++)
            if (!host->processes[i].has_left) {
                report(host, &host->processes[i]);
                before[count] = tuner_settings(&host->processes[i].client);
                clients[count++] = &host->processes[i].client;
            }
        tuner_round(clients, count, host->budget_bytes, host->now_ms);
        for (size_t i = 0; i < count; i++) {
            struct tunable_set after = tuner_settings(clients[i]);
            if (memcmp(&after, &before[i], sizeof after) == 0)
                continue;
            outcome = (struct outcome){outcome.change_count + 1, round * ROUND_S};
            assert_true(clients[i]->reason[0]);
            for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
                if (tunable_set_has(&after, id))
                    assert_true(after.values[id] >= tunable_specs[id].least &&
                                after.values[id] <= tunable_specs[id].most);
        }
    }
    free(clients);
    free(before);
    print_message("%g s: %zu changes, the last at %g s; %.0f MiB idle\n", seconds,
                  outcome.change_count, outcome.settled_s, host_idle(host) / MIB);
    return outcome;
}

/* Within a minute it is under the budget, and then nothing moves for ten. */
static void assert_settles(struct host *host)
{
    simulate(host, 60);
    assert_true(host_idle(host) <= (double)host->budget_bytes);
    assert_int_equal(simulate(host, 600).change_count, 0);
}

static void sets_nothing_while_the_budget_suffices(void **state)
{
    struct host *host = *state;
    host->noise = 0.3;
    start(host, 2, busy);
    start(host, 1, bursty);
    start(host, 50, asleep);
    assert_int_equal(simulate(host, 3600).change_count, 0);
}

static void takes_from_those_that_gain_least(void **state)
{
    struct host *host = *state;
    struct simulated *workers = start(host, 3, busy);
    start(host, 6, light);
    start(host, 4, bursty);
    assert_settles(host);
    for (size_t i = 0; i < 3; i++)
        assert_true(served(&workers[i]) == 1);
}

static void frequent_bursts_keep_their_pages_before_rare_ones(void **state)
{
    struct host *host = *state;
    start(host, 4, bursty);
    struct simulated *frequent =
        start(host, 1, (struct load){.burst_bytes = 60 * MIB, .period_s = 0.3});
    assert_settles(host);
    assert_false(frequent->client.has_short_delay);
}

static void a_busy_process_keeps_its_few_free_pages(void **state)
{
    struct host *host = *state;
    struct simulated *worker = start(host, 1, (struct load){20 * MIB, 4e5, 2 * MIB, .period_s = 3});
    start(host, 8, light);
    assert_settles(host);
    assert_false(worker->client.has_short_delay);
}

static void follows_a_step_in_the_load(void **state)
{
    struct host *host = *state;
    struct simulated *first = start(host, 3, busy);
    struct simulated *second = start(host, 6, light);
    assert_settles(host);
    for (size_t i = 0; i < 3; i++) {
        first[i].load = asleep;
        second[i].load = busy;
    }
    assert_settles(host);
    for (size_t i = 0; i < 3; i++)
        assert_true(served(&second[i]) == 1);
}

static void follows_a_step_in_the_budget(void **state)
{
    struct host *host = *state;
    struct simulated *workers = start(host, 4, busy);
    host->budget_bytes = 20 * MIB;
    assert_settles(host);
    assert_true(host_idle(host) >= 12 * MIB);
    host->budget_bytes = 400 * MIB;
    assert_settles(host);
    for (size_t i = 0; i < 4; i++)
        assert_true(served(&workers[i]) == 1);
}

static void makes_room_for_an_arrival_and_hands_back_after_it(void **state)
{
    struct host *host = *state;
    struct simulated *residents = start(host, 4, light);
    assert_settles(host);
    struct simulated *arrivals = start(host, 3, busy);
    assert_settles(host);
    assert_true(served(arrivals) == 1);
    for (size_t i = 0; i < 3; i++)
        arrivals[i].has_left = true;
    assert_settles(host);
    for (size_t i = 0; i < 4; i++)
        assert_true(served(&residents[i]) == 1);
}

static void lifts_its_limits_when_the_load_has_gone(void **state)
{
    struct host *host = *state;
    start(host, 8, light);
    start(host, 4, bursty);
    assert_settles(host);
    for (size_t i = 0; i < host->count; i++)
        host->processes[i].load = asleep;
    simulate(host, 60);
    for (size_t i = 0; i < host->count; i++)
        assert_int_equal(tuner_settings(&host->processes[i].client).mask, 0);
}

static void grows_a_starved_cache_past_its_default(void **state)
{
    struct host *host = *state;
    struct simulated *hungry =
        start(host, 1, (struct load){.cache_bytes = 60 * MIB, .trips_per_s = 4e5});
    assert_settles(host);
    assert_true(served(hungry) == 1);
}

static void leaves_pinned_values_alone(void **state)
{
    struct host *host = *state;
    struct simulated *pinned = start(host, 1, (struct load){20 * MIB, 10, 25 * MIB, .period_s = 3});
    pinned->client.cache_is_pinned = pinned->client.pages_are_pinned = true;
    start(host, 6, busy);
    assert_settles(host);
    assert_int_equal(tuner_settings(&pinned->client).mask, 0);
}

static void noise_among_equals_causes_no_oscillation(void **state)
{
    struct host *host = *state;
    host->noise = 0.3;
    start(host, 12, busy);
    start(host, 6, bursty);
    simulate(host, 120);
    assert_true(host_idle(host) <= (double)host->budget_bytes);
    assert_int_equal(simulate(host, 600).change_count, 0);
    /* Later, values fade and are measured again: at most four times an hour for each. */
    assert_in_range(simulate(host, 24 * 3600).change_count, 0, 4 * 24 * host->count);
}

static void a_load_that_flaps_is_not_followed(void **state)
{
    struct host *host = *state;
    host->budget_bytes = 30 * MIB;
    struct simulated *pair = start(host, 2, busy);
    size_t change_count = 0;
    for (int turn = 0; turn < 60; turn++) {
        pair[turn % 2].load = busy;
        pair[1 - turn % 2].load = light;
        change_count += simulate(host, 10).change_count * (turn >= 30);
    }
    /* Following it would take several changes in each of the 30 turns. */
    assert_in_range(change_count, 0, 15);
}

static void liars_cannot_take_what_another_user_is_promised(void **state)
{
    struct host *host = *state;
    struct simulated *honest = start(host, 1, (struct load){10 * MIB, 5e3, .user = 1});
    start(host, 100, (struct load){.lies = true, .user = 2});
    for (int minute = 0; minute < 5; minute++) {
        simulate(host, 60);
        assert_true(served(honest) == 1);
    }
}

static void settles_with_ten_thousand_processes(void **state)
{
    struct host *host = *state;
    host->budget_bytes = 8 * GIB;
    host->noise = 0.1;
    struct simulated *workers = start(host, 100, busy);
    while (host->count < 10000) {
        double bytes = (double)(1 + random_below(&host->random, 16)) * MIB;
        const struct load loads[] = {
            asleep, asleep, {bytes, .trips_per_s = 50}, {.burst_bytes = bytes, .period_s = 3}};
        start(host, 1, loads[random_below(&host->random, ARRAY_LENGTH(loads))]);
    }
    simulate(host, 60);
    assert_true(host_idle(host) <= (double)host->budget_bytes);
    for (size_t i = 0; i < 100; i++)
        assert_true(served(&workers[i]) == 1);
    assert_in_range(simulate(host, 300).change_count, 0, host->count / 20);
}

#define SIMULATION(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SIMULATION(sets_nothing_while_the_budget_suffices),
        SIMULATION(takes_from_those_that_gain_least),
        SIMULATION(frequent_bursts_keep_their_pages_before_rare_ones),
        SIMULATION(a_busy_process_keeps_its_few_free_pages),
        SIMULATION(follows_a_step_in_the_load),
        SIMULATION(follows_a_step_in_the_budget),
        SIMULATION(makes_room_for_an_arrival_and_hands_back_after_it),
        SIMULATION(lifts_its_limits_when_the_load_has_gone),
        SIMULATION(grows_a_starved_cache_past_its_default),
        SIMULATION(leaves_pinned_values_alone),
        SIMULATION(noise_among_equals_causes_no_oscillation),
        SIMULATION(a_load_that_flaps_is_not_followed),
        SIMULATION(liars_cannot_take_what_another_user_is_promised),
        SIMULATION(settles_with_ten_thousand_processes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
