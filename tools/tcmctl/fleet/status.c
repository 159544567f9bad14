/* tcmctl fleet status. */
#include "common/human.h"
#include "tools/tcmctl/fleet/hosts.h"
#include "tools/tcmctl/fleet/verbs.h"
#include "tools/tcmctl/shared/emit.h"

enum {
    MAX_SERVICES = 10,
    MAX_LISTED_HOSTS = 50, /* without --all; in a larger fleet, only those that need a look */
};

static void add_to(json_t *sums, const char *key, json_int_t amount)
{
    json_int_t sum;
    if (__builtin_add_overflow(json_integer_value(json_object_get(sums, key)), MAX(amount, 0),
                               &sum))
        sum = INT64_MAX;
    json_object_set_new(sums, key, json_integer(sum));
}

static json_t *new_totals(void)
{
    return json_pack("{si si si s{si si si}}", "hosts", 0, "processes", 0, "slow_paths_per_s", 0,
                     "bytes", "in_use", 0, "idle", 0, "rss", 0);
}

static void add_to_totals(json_t *totals, const json_t *host)
{
    add_to(totals, "hosts", 1);
    add_to(totals, "processes", json_integer_value(emit_at(host, "processes")));
    add_to(totals, "slow_paths_per_s", json_integer_value(emit_at(host, "slow_paths_per_s")));
    const char *name;
    json_t *bytes;
    json_object_foreach(emit_at(host, "bytes"), name, bytes)
        add_to(emit_at(totals, "bytes"), name, json_integer_value(bytes));
}

/* The means of the hosts on one side of the canary that run what they should. */
static json_t *describe_group(const json_t *hosts, bool is_canary)
{
    json_auto_t *totals = new_totals();
    emit_for_each(host, hosts)
        if (json_is_true(emit_at(host, "canary")) == is_canary && host_is(host, "current"))
            add_to_totals(totals, host);
    uint64_t count = emit_uint_at(totals, "hosts");
    json_t *group =
        json_pack("{ss so}", "group", is_canary ? "canary" : "rest", "hosts", emit_uint(count));
    if (count > 0)
        json_object_update_new(
            group,
            json_pack("{so so so}", "in_use_bytes",
                      emit_uint(emit_uint_at(totals, "bytes.in_use") / count), "idle_bytes",
                      emit_uint(emit_uint_at(totals, "bytes.idle") / count), "slow_paths_per_s",
                      emit_uint(emit_uint_at(totals, "slow_paths_per_s") / count)));
    return group;
}

static json_t *describe_canary(const json_t *hosts, const struct rollout *rollout)
{
    if (rollout->trial.number == 0)
        return json_null();
    return json_pack("{sI ss s[oo]}", "revision", rollout->trial.number, "hosts",
                     rollout->canary.hosts, "means", describe_group(hosts, true),
                     describe_group(hosts, false));
}

static json_t *describe_services(const json_t *hosts)
{
    json_auto_t *by_name = json_object();
    json_t *services = json_array(), *figures;
    const char *name;
    emit_for_each(host, hosts)
        json_object_foreach(emit_at(host, "services"), name, figures) {
            json_t *service = json_object_get(by_name, name);
            if (!service) {
                service = json_pack("{ss}", "name", name);
                json_object_set_new(by_name, name, service);
                json_array_append(services, service);
            }
            add_to(service, "hosts", 1);
            add_to(service, "idle_bytes", json_integer_value(emit_at(figures, "idle_bytes")));
        }
    emit_sort(services, "idle_bytes", true);
    while (json_array_size(services) > MAX_SERVICES)
        json_array_remove(services, json_array_size(services) - 1);
    return services;
}

static json_t *describe_fleet(json_t *hosts, const struct rollout *rollout)
{
    json_t *totals = new_totals(), *stragglers = json_array();
    emit_for_each(host, hosts) {
        add_to_totals(totals, host);
        if (!host_is(host, "current"))
            json_array_append(stragglers, emit_at(host, "name"));
    }
    return json_pack("{sI sI so so so so sO}", "revision", rollout_newest(rollout)->number,
                     "stable_revision", rollout->stable.number, "canary",
                     describe_canary(hosts, rollout), "totals", totals, "stragglers", stragglers,
                     "services", describe_services(hosts), "hosts", hosts);
}

static void render_summary(const json_t *result)
{
    uintmax_t count = emit_uint_at(result, "totals.hosts");
    emit_line("Revision %ju. Hosts up to date: %ju of %ju.",
              (uintmax_t)emit_uint_at(result, "revision"),
              count - json_array_size(emit_at(result, "stragglers")), count);
    emit_line("Processes: %ju, with %s in use, %s idle and %s resident.",
              (uintmax_t)emit_uint_at(result, "totals.processes"),
              human_bytes(emit_uint_at(result, "totals.bytes.in_use")).text,
              human_bytes(emit_uint_at(result, "totals.bytes.idle")).text,
              human_bytes(emit_uint_at(result, "totals.bytes.rss")).text);
}

static void render_canary(const json_t *result)
{
    static const struct column columns[] = {
        {"MEAN OF", "group", COLUMN_TEXT},
        {"HOSTS", "hosts", COLUMN_NUMBER},
        {"IN USE", "in_use_bytes", COLUMN_BYTES},
        {"IDLE", "idle_bytes", COLUMN_BYTES},
        {"SLOW PATHS/S", "slow_paths_per_s", COLUMN_NUMBER},
    };
    putchar('\n');
    emit_line("Revision %ju is a canary on %s; the rest stay on revision %ju.",
              (uintmax_t)emit_uint_at(result, "canary.revision"),
              emit_string_at(result, "canary.hosts"),
              (uintmax_t)emit_uint_at(result, "stable_revision"));
    emit_table(emit_at(result, "canary.means"), columns, ARRAY_LENGTH(columns));
}

static void render_remarks(const json_t *host)
{
    if (*emit_string_at(host, "error"))
        emit_line("%s: error: %s", emit_string_at(host, "name"), emit_string_at(host, "error"));
    emit_for_each(warning, emit_at(host, "warnings"))
        emit_line("%s: %s", emit_string_at(host, "name"), json_string_value(warning) ?: "");
}

static void render_hosts(const json_t *hosts, size_t most_count)
{
    static const struct column columns[] = {
        {"HOST", "name", COLUMN_TEXT},
        {"REVISION", "revision", COLUMN_NUMBER},
        {"STATE", "state", COLUMN_TEXT},
        {"VERSION", "version", COLUMN_TEXT},
        {"PROCESSES", "processes", COLUMN_NUMBER},
        {"IN USE", "bytes.in_use", COLUMN_BYTES},
        {"IDLE", "bytes.idle", COLUMN_BYTES},
        {"SLOW PATHS/S", "slow_paths_per_s", COLUMN_NUMBER},
    };
    size_t count = json_array_size(hosts);
    json_auto_t *listed = json_array();
    emit_for_each(host, hosts)
        if (json_array_size(listed) < most_count && !host_is(host, "current"))
            json_array_append(listed, host);
    emit_for_each(host, hosts)
        if (json_array_size(listed) < most_count && host_is(host, "current") &&
            (count <= most_count || json_array_size(emit_at(host, "warnings")) > 0))
            json_array_append(listed, host);

    if (count > 0)
        putchar('\n');
    if (json_array_size(listed) > 0)
        emit_table(listed, columns, ARRAY_LENGTH(columns));
    emit_for_each(host, listed)
        render_remarks(host);
    if (count > most_count)
        emit_line("--all lists the other %zu hosts.", count - json_array_size(listed));
}

static void render_up_to(const json_t *result, size_t most_host_count)
{
    static const struct column service_columns[] = {
        {"SERVICE", "name", COLUMN_TEXT},
        {"HOSTS", "hosts", COLUMN_NUMBER},
        {"IDLE", "idle_bytes", COLUMN_BYTES},
    };
    render_summary(result);
    if (json_is_object(emit_at(result, "canary")))
        render_canary(result);
    if (json_array_size(emit_at(result, "services")) > 0) {
        putchar('\n');
        emit_table(emit_at(result, "services"), service_columns, ARRAY_LENGTH(service_columns));
    }
    render_hosts(emit_at(result, "hosts"), most_host_count);
}

static void render_briefly(const json_t *result)
{
    render_up_to(result, MAX_LISTED_HOSTS);
}

static void render_all(const json_t *result)
{
    render_up_to(result, SIZE_MAX);
}

int fleet_status(const struct invocation *invocation, struct cluster *cluster)
{
    CLEANUP(snapshot_free) struct snapshot snapshot = {0};
    json_auto_t *hosts = NULL;
    int status = cluster_read_rollout(cluster, &snapshot) ?: hosts_read(cluster, &hosts);
    if (status != 0)
        return status;
    hosts_judge(hosts, &snapshot.rollout);
    emit(describe_fleet(hosts, &snapshot.rollout),
         command_option(invocation, "all") ? render_all : render_briefly);
    return snapshot.error < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
