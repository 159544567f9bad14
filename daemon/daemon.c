#include "daemon/daemon.h"

#include "common/basics.h"
#include "daemon/roles/agent.h"
#include "daemon/transport/peer.h"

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
    agent_refresh_stale(daemon, now_ms);
    for (size_t i = 0; i < daemon->registry.count; i++)
        if (daemon->registry.processes[i]->awaits_policy)
            rules_enforce(daemon, daemon->registry.processes[i]);
}

struct daemon *daemon_new(size_t descriptor_count)
{
    struct daemon *daemon = must(calloc(1, sizeof *daemon));
    daemon->base = must(event_base_new());
    access_init(&daemon->access, descriptor_count);
    steering_init(daemon);
    tallies_init(&daemon->tallies);
    daemon->tick = must(event_new(daemon->base, -1, EV_PERSIST, on_tick, daemon));
    timer_start(daemon->tick, TICK_MS);
    return daemon;
}

int daemon_run(struct daemon *daemon)
{
    for (;;) {
        daemon->turn_had_report = daemon->turn_was_urgent = false;
        if (event_base_loop(daemon->base, EVLOOP_ONCE) < 0)
            return -EIO;
        if (event_base_got_break(daemon->base))
            return 0;
        /* Waking costs several times what a report does, so let a crowd's reports gather. */
        if (daemon->turn_had_report && !daemon->turn_was_urgent &&
            daemon->registry.count >= CROWD_COUNT)
            usleep(GATHER_MS * 1000);
    }
}

void daemon_free(struct daemon *daemon)
{
    while (!LIST_EMPTY(&daemon->peers))
        connection_destroy(LIST_FIRST(&daemon->peers)->connection);
    registry_free(&daemon->registry);
    rules_free(&daemon->rules);
    steering_free(&daemon->steering);
    tallies_free(&daemon->tallies);
    access_free(&daemon->access);
    event_free(daemon->tick);
    event_base_free(daemon->base);
    free(daemon);
}
