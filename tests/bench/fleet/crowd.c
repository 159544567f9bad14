/* Usage: crowd COUNT RECORD --etcd=URL,... [--etcd-NAME=VALUE]...
 * Simulated hosts. Each has tcmd's own link, with its own connection, lease and watch, and writes
 * the given record of a real host, changed at every beat. Only the processes are missing. */
#include "common/basics.h"
#include "common/fleet/rollout.h"
#include "daemon/roles/fleet/link.h"
#include "daemon/roles/fleet/options.h"

#include <signal.h>
#include <string.h>

enum {
    ARRIVAL_GAP_US = 5000
};

struct host {
    char name[32];
    struct link *link;
    json_int_t revision;
    json_int_t seen_revision;
};

static struct fleet_options options;
static struct etcd_cluster cluster;
static struct event_base *base;
static json_t *record;

static void on_rollout(void *context, const ProtobufCBinaryData *value)
{
    struct host *host = context;
    CLEANUP(rollout_free) struct rollout rollout = ROLLOUT_EMPTY;
    if (value && rollout_parse(&rollout, *value) == 0) {
        host->revision = rollout_for_host(&rollout, host->name, NULL)->number;
        host->seen_revision = rollout_newest(&rollout)->number;
        link_hurry(host->link);
    }
}

static char *make_record(void *context)
{
    static json_int_t beat_count;
    const struct host *host = context;
    json_object_update_new(record, json_pack("{ss sI sI sI}", "name", host->name, "revision",
                                             host->revision, "seen_revision", host->seen_revision,
                                             "slow_paths_per_s", ++beat_count));
    return layout_format(record);
}

static void arrive(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct host *host = context;
    host->link = link_open(base, &cluster, host->name, FLEET_DEFAULT_INTERVAL_MS,
                           (struct link_owner){host, on_rollout, make_record});
}

int main(int argc, char *argv[])
{
    signal(SIGPIPE, SIG_IGN);
    for (int i = 3; i < argc; i++) {
        char *value = argv[i] + strlen("--");
        const char *name = strsep(&value, "=");
        if (!value || !fleet_options_take(&options, name, value))
            return EXIT_FAILURE;
    }
    if (!options.etcd.endpoints || !(record = json_loads(argv[2], 0, NULL)) ||
        etcd_cluster_init(&cluster, &options.etcd))
        return EXIT_FAILURE;

    base = must(event_base_new());
    size_t count = strtoul(argv[1], NULL, 10);
    CLEANUP(cleanup_free) struct host *hosts = must(calloc(count, sizeof *hosts));
    for (size_t i = 0; i < count; i++) {
        long delay_us = (long)i * ARRIVAL_GAP_US;
        snprintf(hosts[i].name, sizeof hosts[i].name, "host-%05zu", i);
        event_base_once(base, -1, EV_TIMEOUT, arrive, &hosts[i],
                        &(struct timeval){delay_us / 1000000, delay_us % 1000000});
    }
    return event_base_dispatch(base);
}
