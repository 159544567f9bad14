#include "daemon/daemon.h"

#include "daemon/base/timer.h"
#include "daemon/roles/agent.h"

#include <errno.h>

enum {
    TICK_MS = 1000,
    CROWD_COUNT = 64,
    GATHER_MS = 40
};

static void on_tick(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct daemon *daemon = context;
    uint64_t now_ms = monotonic_ms();
    access_sweep(&daemon->access, now_ms);
    roster_refresh_stale(&daemon->roster, now_ms);
    rules_retry(&daemon->rules);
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

    access_init(access, descriptor_count);
    tallies_init(tallies);
    *requests = (struct requests){.base = base};
    *rules = (struct rules){registry, requests, .events = events};
    *steering = (struct steering){rules, registry, requests, .events = events};
    daemon->roster =
        (struct roster){access, registry, tallies, events, rules, .steering = steering};
    daemon->control =
        (struct control){registry, events, rules, requests, steering, &daemon->roster};
    daemon->peers = (struct peers){base, access, .agent = agent_role(&daemon->roster),
                                   .control = control_role(&daemon->control)};
    daemon->page =
        (struct page_sources){&daemon->peers, registry, tallies, rules, .steering = steering};

    steering_start(steering, base);
    daemon->tick = must(event_new(base, -1, EV_PERSIST, on_tick, daemon));
    timer_start(daemon->tick, TICK_MS);
    return daemon;
}

int daemon_run(struct daemon *daemon)
{
    for (;;) {
        daemon->peers.had_report = daemon->peers.was_urgent = false;
        if (event_base_loop(daemon->base, EVLOOP_ONCE) < 0)
            return -EIO;
        if (event_base_got_break(daemon->base))
            return 0;
        /* Waking costs several times what a report does, so let a crowd's reports gather. */
        if (daemon->peers.had_report && !daemon->peers.was_urgent &&
            daemon->registry.count >= CROWD_COUNT)
            usleep(GATHER_MS * 1000);
    }
}

void daemon_free(struct daemon *daemon)
{
    peers_close(&daemon->peers);
    registry_free(&daemon->registry);
    rules_free(&daemon->rules);
    steering_free(&daemon->steering);
    tallies_free(&daemon->tallies);
    access_free(&daemon->access);
    event_free(daemon->tick);
    event_base_free(daemon->base);
    free(daemon);
}
