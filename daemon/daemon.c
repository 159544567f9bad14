#include "daemon/daemon.h"

#include "daemon/base/timer.h"
#include "daemon/roles/agent.h"

#include <errno.h>
#include <time.h>

enum {
    TICK_MS = WINDOW_BEAT_MS,
    CROWD_COUNT = 64,
    GATHER_MS = 40,
    OFFER_GATHER_MS = 10,
    TICKS_PER_USER_LOOK_UP = 30,
    USER_PATIENCE_MS = 500,
    /* The share of the descriptors beyond the first few that may keep cgroups' files open. */
    FEW_DESCRIPTORS = 1024,
    CGROUP_DESCRIPTOR_FRACTION = 8,
};

static void on_tick(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct daemon *daemon = context;
    uint64_t now_ms = monotonic_ms();
    access_sweep(&daemon->access, now_ms);
    windows_look(&daemon->windows, now_ms);
    roster_refresh_stale(&daemon->roster, now_ms);
    recorder_look(&daemon->recorder, now_ms);
    naming_look(&daemon->naming, now_ms);
    rules_retry(&daemon->rules);
    if (++daemon->tick_count % TICKS_PER_USER_LOOK_UP == 0 && !daemon->users.job)
        rules_look_up_users(&daemon->rules);
}

static void on_users_found(void *context)
{
    struct daemon *daemon = context;
    daemon->access.admin_gid = daemon->users.admin_gid;
    rules_take_users(&daemon->rules);
}

void daemon_set_policy(struct daemon *daemon, struct policy *policy)
{
    struct rules *rules = &daemon->rules;
    rules->lacks_host_policy = rules->reload_has_failed = policy->errors.count > 0;
    if (rules->lacks_host_policy)
        policy_free(policy);
    rules->host = *policy;
    *policy = (struct policy){0};
    /* Or the first processes would lose their users' settings for a moment. */
    rules_look_up_users(rules);
    job_await(daemon->users.job, USER_PATIENCE_MS);
}

struct daemon *daemon_new(size_t descriptor_count)
{
    struct daemon *daemon = must(calloc(1, sizeof *daemon));
    struct event_base *base = daemon->base = must(event_base_new());
    struct access *access = &daemon->access;
    struct registry *registry = &daemon->registry;
    struct requests *requests = &daemon->requests;
    struct tallies *tallies = &daemon->tallies;
    struct events *events = &daemon->events;
    struct rules *rules = &daemon->rules;
    struct steering *steering = &daemon->steering;
    struct archive *archive = &daemon->archive;
    struct recorder *recorder = &daemon->recorder;

    size_t cgroup_descriptor_count =
        (descriptor_count - MIN(descriptor_count, FEW_DESCRIPTORS)) / CGROUP_DESCRIPTOR_FRACTION;
    access_init(access, descriptor_count - cgroup_descriptor_count);
    tallies_init(tallies);
    *requests = (struct requests){.base = base};
    daemon->users = (struct users){base, on_users_found, daemon, .admin_gid = ACCESS_NO_GROUP};
    *rules = (struct rules){registry, requests, events, .users = &daemon->users};
    *steering = (struct steering){rules, registry, requests, .events = events};
    *archive = (struct archive){.base = base};
    *recorder =
        (struct recorder){base, access, rules, steering, archive, .sources = {registry, events}};
    daemon->roster = (struct roster){
        &daemon->peers, registry, tallies, events, rules, steering, .recorder = recorder};
    daemon->naming = (struct naming){base, .roster = &daemon->roster};
    daemon->windows = (struct windows){base, access, .roster = &daemon->roster};
    daemon->control = (struct control){
        registry, events, rules, requests, steering, &daemon->roster, &daemon->windows, archive};
    daemon->peers = (struct peers){base, access, .agent = agent_role(&daemon->roster),
                                   .control = control_role(&daemon->control),
                                   .windows = windows_taker(&daemon->windows)};
    daemon->page = (struct page_sources){&daemon->peers, registry, tallies,
                                         rules,          steering, .recorder = recorder};

    steering_start(steering, base, cgroup_descriptor_count);
    windows_start(&daemon->windows);
    daemon->tick = must(event_new(base, -1, EV_PERSIST, on_tick, daemon));
    timer_start(daemon->tick, TICK_MS);
    return daemon;
}

static void rest(long duration_ms)
{
    struct timespec left = {.tv_nsec = duration_ms * 1000000};
    while (nanosleep(&left, &left) < 0 && errno == EINTR)
        continue;
}

int daemon_run(struct daemon *daemon)
{
    struct peers *peers = &daemon->peers;
    for (uint64_t offered_ms = 0;;) {
        peers->had_report = peers->was_urgent = false;
        uint64_t offer_count = peers->offer_count;
        if (event_base_loop(daemon->base, EVLOOP_ONCE) < 0)
            return -EIO;
        if (event_base_got_break(daemon->base))
            return 0;
        bool offers_stream = false;
        if (peers->offer_count != offer_count) {
            offers_stream = monotonic_ms() - offered_ms <= 2 * (uint64_t)OFFER_GATHER_MS;
            offered_ms = monotonic_ms();
        }
        /* Waking costs several times what a report or an offer does, so let a crowd's gather. */
        if (offers_stream && !peers->was_urgent)
            rest(OFFER_GATHER_MS);
        else if (peers->had_report && !peers->was_urgent && daemon->registry.count >= CROWD_COUNT)
            rest(GATHER_MS);
    }
}

void daemon_free(struct daemon *daemon)
{
    naming_free(&daemon->naming);
    windows_stop(&daemon->windows);
    peers_close(&daemon->peers);
    ending_stop(&daemon->recorder);
    archive_close(&daemon->archive);
    registry_free(&daemon->registry);
    rules_free(&daemon->rules);
    users_free(&daemon->users);
    steering_free(&daemon->steering);
    events_free(&daemon->events);
    tallies_free(&daemon->tallies);
    access_free(&daemon->access);
    event_free(daemon->tick);
    event_base_free(daemon->base);
    free(daemon);
}
