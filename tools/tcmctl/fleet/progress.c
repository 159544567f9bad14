#include "tools/tcmctl/fleet/progress.h"

#include "common/human.h"
#include "tools/tcmctl/fleet/hosts.h"
#include "tools/tcmctl/shared/emit.h"

enum {
    BAR_WIDTH = 40,
    LEAST_PAUSE_MS = 100,
    MAX_NAMED_HOSTS = 5,
};

static size_t count_hosts(const json_t *hosts, const char *state)
{
    size_t count = 0;
    emit_for_each(host, hosts)
        count += host_is(host, state);
    return count;
}

/* Under a canary, only its hosts have anything to take up. */
static json_t *keep_concerned(json_t *hosts, const struct rollout *rollout)
{
    json_t *concerned = json_array();
    emit_for_each(host, hosts)
        if (rollout->trial.number == 0 || json_is_true(emit_at(host, "canary")))
            json_array_append(concerned, host);
    return concerned;
}

static void draw(const json_t *hosts)
{
    size_t current_count = count_hosts(hosts, "current"), count = json_array_size(hosts);
    CLEANUP(cleanup_free)
    char *bar = emit_bar(count ? (double)current_count / (double)count : 0, BAR_WIDTH);
    fprintf(stderr, "\r%s %zu of %zu hosts\033[K", bar, current_count, count);
}

static int name_failures(const json_t *hosts, uint64_t timeout_ms)
{
    if (json_array_size(hosts) == 0)
        return command_fail("the change stands, but no host is there to take it; check that the "
                            "hosts run tcmd with the same --etcd and --etcd-prefix");
    size_t failed_count = 0;
    emit_for_each(host, hosts) {
        if (host_is(host, "current") || ++failed_count > MAX_NAMED_HOSTS)
            continue;
        if (host_is(host, "error"))
            command_fail("%s refused it: %s", emit_string_at(host, "name"),
                         emit_string_at(host, "error"));
        else
            command_fail("%s has not taken it after %s", emit_string_at(host, "name"),
                         human_duration(timeout_ms).text);
    }
    if (failed_count == 0)
        return EXIT_SUCCESS;
    return command_fail(
        "the change stands, but %zu of %zu hosts lack it; see 'tcmctl fleet status'", failed_count,
        json_array_size(hosts));
}

static int check_still_wanted(struct cluster *cluster, const struct rollout *rollout)
{
    CLEANUP(snapshot_free) struct snapshot now = {0};
    int status = cluster_read_rollout(cluster, &now);
    json_int_t newest = rollout_newest(&now.rollout)->number;
    if (status == 0 && newest != rollout_newest(rollout)->number)
        return command_fail("revision %" JSON_INTEGER_FORMAT
                            " has replaced this change; see 'tcmctl fleet history'",
                            newest);
    return status;
}

int progress_follow(struct cluster *cluster, const struct rollout *rollout, uint64_t timeout_ms,
                    json_t **hosts)
{
    bool has_bar = isatty(STDERR_FILENO);
    for (uint64_t deadline_ms = monotonic_ms() + timeout_ms;;) {
        uint64_t start_ms = monotonic_ms();
        json_auto_t *all = NULL;
        if (check_still_wanted(cluster, rollout) || hosts_read(cluster, &all))
            return EXIT_FAILURE;
        hosts_judge(all, rollout);
        json_decref(*hosts);
        *hosts = keep_concerned(all, rollout);
        if (has_bar)
            draw(*hosts);
        uint64_t now_ms = monotonic_ms();
        if (count_hosts(*hosts, "behind") == 0 || now_ms >= deadline_ms)
            break;
        /* The larger the fleet, the less often it is read. */
        uint64_t pause_ms = MAX(LEAST_PAUSE_MS, 2 * (now_ms - start_ms));
        usleep((useconds_t)(MIN(pause_ms, deadline_ms - now_ms) * 1000));
    }
    if (has_bar)
        fputc('\n', stderr);
    return name_failures(*hosts, timeout_ms);
}
