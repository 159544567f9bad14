#include "daemon/steering/steering.h"

#include "common/human.h"
#include "daemon/base/timer.h"

enum {
    HIGH_PRESSURE_DELAY_MS = 20,
    CRITICAL_CACHE_BYTES = 4 * MIB,
    /* While pressure stays critical, a process that gathers this much is told to release again. */
    CRITICAL_IDLE_BYTES = 16 * MIB,
    ADVICE_INTERVAL_MS = 60000,
    LEAST_DEFAULT_BUDGET_PERCENT = 2,
};

/* Unless the policy sets it, it is generous while memory is plentiful. It follows the available
 * memory only in large steps, so that the tuner has a steady target. */
uint64_t steering_budget_bytes(struct steering *steering)
{
    struct policy_daemon settings = rules_daemon_settings(steering->rules);
    const struct memory_reading *host = &steering->pressure.host->gauge.reading;
    if (settings.idle_budget_bytes > 0)
        return (uint64_t)settings.idle_budget_bytes;
    if (settings.idle_budget_percent > 0)
        return (uint64_t)((double)host->limit_bytes * settings.idle_budget_percent / 100);

    uint64_t *budget = &steering->default_budget_bytes;
    uint64_t wanted = MAX(host->limit_bytes * LEAST_DEFAULT_BUDGET_PERCENT / 100,
                          (host->limit_bytes - host->used_bytes) / 4);
    if (wanted > *budget + *budget / 4 || wanted < *budget - *budget / 4)
        *budget = wanted;
    return *budget;
}

static bool is_pinned(const struct process *process, enum tunable_id id)
{
    const struct process_tunable *tunable = process_find_tunable(process, tunable_specs[id].name);
    return !tunable || tunable->source > SOURCE_AUTO;
}

static bool holds_auto_values(const struct process *process)
{
    for (size_t i = 0; i < process->tunable_count; i++)
        if (process->tunables[i].source_mask & 1U << SOURCE_AUTO)
            return true;
    return false;
}

static void lower(struct tunable_set *settings, enum tunable_id id, int64_t most)
{
    if (!tunable_set_has(settings, id) || settings->values[id] > most)
        tunable_set_put(settings, id, most);
}

static void yield_to_pressure(struct tunable_set *settings, enum pressure_level level)
{
    if (level >= PRESSURE_HIGH)
        lower(settings, TUNABLE_RELEASE_DELAY_MS, HIGH_PRESSURE_DELAY_MS);
    if (level >= PRESSURE_CRITICAL) {
        lower(settings, TUNABLE_RELEASE_DELAY_MS, 0);
        lower(settings, TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, CRITICAL_CACHE_BYTES);
        lower(settings, TUNABLE_TRANSFER_CACHE_BYTES, CRITICAL_CACHE_BYTES / 2);
    }
}

static void advise(struct steering *steering, struct process *process,
                   const struct tunable_set *settings, const struct cause *cause)
{
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        if (tunable_set_has(settings, id))
            events_add(steering->events, &process->identity, cause, "advice: set %s=%s",
                       tunable_specs[id].name, human_tunable(id, settings->values[id]).text);
}

void steering_update(struct steering *steering, struct process *process)
{
    struct steering_state *state = process->steering;
    enum policy_mode mode = rules_daemon_settings(steering->rules).pressure;
    const struct watch *worst = pressure_worst(state->watch);
    enum pressure_level level = mode == POLICY_MODE_OFF ? PRESSURE_NONE : worst->gauge.level;

    state->reprieve.is_granted &= gauge_is_steady(&worst->gauge);
    bool is_reprieved = state->reprieve.is_granted;

    bool is_pressed = level != state->level || is_reprieved != state->was_reprieved ||
                      (level == PRESSURE_CRITICAL && !is_reprieved);
    struct cause cause = {EVENT_AUTOMATIC, .actor = is_pressed ? "pressure" : "tuner"};
    if (!is_pressed)
        copy_string(cause.reason, sizeof cause.reason,
                    *state->tuner.reason ? state->tuner.reason : "it starts afresh");
    else if (is_reprieved)
        copy_string(cause.reason, sizeof cause.reason,
                    "it takes back what it releases, and the pressure is not growing");
    else
        pressure_explain(worst, cause.reason, sizeof cause.reason);

    struct tunable_set settings = tuner_settings(&state->tuner);
    struct tunable_set advice = {0};
    yield_to_pressure(mode == POLICY_MODE_ON ? &settings : &advice,
                      is_reprieved ? PRESSURE_NONE : level);
    if (rules_daemon_settings(steering->rules).recorder == POLICY_MODE_OFF)
        tunable_set_put(&settings, TUNABLE_SAMPLE_INTERVAL_BYTES, 0);
    if (level > state->level)
        advise(steering, process, &advice, &cause);

    /* Values from before tcmd restarted may still be there; otherwise none need no message. */
    if (!process->automatic.is_sent && settings.mask == 0 && !holds_auto_values(process))
        process->automatic.is_sent = true;
    if (request_assign(steering->requests, process, SOURCE_AUTO, &process->automatic, &settings,
                       &cause) < 0)
        return;
    /* This changes no value, so it also reaches a process whose delay somebody has set. */
    Tcm__Release release = TCM__RELEASE__INIT;
    if (mode == POLICY_MODE_ON && level == PRESSURE_CRITICAL && !is_reprieved &&
        (state->level < level ||
         report_idle_bytes(process->stats) + process->stats[STAT_RELEASABLE] >=
             CRITICAL_IDLE_BYTES))
        request_send(steering->requests, process, &FRAME_OF(RELEASE, release, &release), NULL,
                     &cause);
    state->level = level;
    state->was_reprieved = is_reprieved;
}

static void update_all(void *context)
{
    struct steering *steering = context;
    for (size_t i = 0; i < steering->registry->count; i++)
        if (steering->registry->processes[i]->has_reported)
            steering_update(steering, steering->registry->processes[i]);
}

static void run_tuner(struct steering *steering, uint64_t now_ms)
{
    const struct registry *registry = steering->registry;
    CLEANUP(cleanup_free)
    struct tuner_client **clients = must(calloc(registry->count + 1, sizeof *clients));
    size_t client_count = 0;
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        if (!process->has_reported)
            continue;
        struct tuner_client *client = clients[client_count++] = &process->steering->tuner;
        client->stats = process->stats;
        client->report_ms = process->report_ms;
        client->user = process->identity.uid;
        client->cache_is_pinned = is_pinned(process, TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES) ||
                                  process->steering->level == PRESSURE_CRITICAL;
        client->pages_are_pinned = is_pinned(process, TUNABLE_RELEASE_DELAY_MS);
    }
    tuner_round(clients, client_count, steering_budget_bytes(steering), now_ms);
}

/* What a process keeps may be missed by another that takes turns with it. Each adds at most one
 * swing to the peak, so only as many are let off in a round as there is room for. */
static uint64_t count_reprieves(const struct registry *registry, const struct watch *watch,
                                uint64_t now_ms)
{
    size_t turn_count = 0;
    for (size_t i = 0; i < registry->count; i++) {
        const struct steering_state *state = registry->processes[i]->steering;
        turn_count += reprieve_takes_turns(&state->reprieve, now_ms) &&
                      pressure_is_within(state->watch, watch);
    }
    return turn_count <= 1 ? 1 : gauge_spare_swing_count(&watch->gauge);
}

static void grant_reprieves(const struct registry *registry, uint64_t now_ms)
{
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        reprieve_observe(&process->steering->reprieve, process->stats, now_ms);
    }
    for (size_t i = 0; i < registry->count; i++) {
        struct steering_state *state = registry->processes[i]->steering;
        struct watch *worst = pressure_worst(state->watch);
        if (!reprieve_is_wanted(&state->reprieve) || !gauge_is_steady(&worst->gauge))
            continue;
        if (worst->judged_ms != now_ms)
            worst->reprieves_left = count_reprieves(registry, worst, now_ms);
        worst->judged_ms = now_ms;
        state->reprieve.is_granted = worst->reprieves_left > 0;
        worst->reprieves_left -= state->reprieve.is_granted;
    }
}

static void give_tuner_advice(struct steering *steering, struct process *process, uint64_t now_ms)
{
    struct steering_state *state = process->steering;
    struct tunable_set settings = tuner_settings(&state->tuner);
    if (settings.mask == 0 ||
        (state->advised_ms && now_ms - state->advised_ms < ADVICE_INTERVAL_MS))
        return;
    struct cause cause = {EVENT_AUTOMATIC, .actor = "tuner"};
    copy_string(cause.reason, sizeof cause.reason, state->tuner.reason);
    advise(steering, process, &settings, &cause);
    state->advised_ms = now_ms;
}

static void on_round(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct steering *steering = context;
    uint64_t now_ms = monotonic_ms();
    enum policy_mode mode = rules_daemon_settings(steering->rules).tuner;
    if (mode != POLICY_MODE_OFF)
        run_tuner(steering, now_ms);
    for (size_t i = 0; mode != POLICY_MODE_ON && i < steering->registry->count; i++) {
        struct process *process = steering->registry->processes[i];
        if (mode == POLICY_MODE_ADVISE)
            give_tuner_advice(steering, process, now_ms);
        tuner_undo(&process->steering->tuner);
    }
    grant_reprieves(steering->registry, now_ms);
    update_all(steering);
}

void steering_place(struct steering *steering, struct process *process)
{
    if (!process->steering)
        process->steering = must(calloc(1, sizeof *process->steering));
    struct watch *old = process->steering->watch;
    process->steering->watch = pressure_join(&steering->pressure, process->identity.cgroup);
    pressure_leave(old);
}

void steering_remove(struct process *process)
{
    pressure_leave(process->steering->watch);
    free(process->steering);
}

void steering_start(struct steering *steering, struct event_base *base,
                    size_t spare_descriptor_count)
{
    pressure_init(&steering->pressure, base, spare_descriptor_count, update_all, steering);
    steering->round = must(event_new(base, -1, EV_PERSIST, on_round, steering));
    timer_start(steering->round, TUNER_ROUND_MS);
}

void steering_free(struct steering *steering)
{
    event_free(steering->round);
    pressure_free(&steering->pressure);
}
