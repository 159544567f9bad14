#include "tools/tcmctl/fleet/hosts.h"

#include "tools/tcmctl/shared/emit.h"

#include <string.h>

enum {
    PAGE_SIZE = 500
};

/* The name comes from the key, since etcd's roles can guard that. */
static void add_host(void *hosts, const char *name, json_t *record)
{
    json_t *host =
        record ? json_incref(record) : json_pack("{ss}", "error", "its record is unreadable");
    json_object_del(host, "format");
    json_object_set_new(host, "name", emit_string(name));
    json_object_update_missing_new(host,
                                   json_pack("{si sn s[]}", "revision", 0, "error", "warnings"));
    json_array_append_new(hosts, host);
}

int hosts_read(struct cluster *cluster, json_t **hosts)
{
    struct layout_key folder = layout_host_key(&cluster->etcd, "");
    *hosts = json_array();
    return cluster_scan(cluster, &folder, PAGE_SIZE, add_host, *hosts);
}

static const char *state_of(const json_t *host, const struct rollout *rollout, json_int_t wanted)
{
    /* An error from before this rollout may yet clear. */
    const json_t *seen = emit_at(host, "seen_revision");
    bool is_stale = seen && json_integer_value(seen) != rollout_newest(rollout)->number;
    if (*emit_string_at(host, "error"))
        return is_stale ? "behind" : "error";
    return json_integer_value(emit_at(host, "revision")) == wanted ? "current" : "behind";
}

void hosts_judge(json_t *hosts, const struct rollout *rollout)
{
    emit_for_each(host, hosts) {
        const struct revision *wanted =
            rollout_for_host(rollout, emit_string_at(host, "name"), emit_at(host, "labels"));
        json_object_update_new(host, json_pack("{sb sI ss}", "canary", wanted == &rollout->trial,
                                               "wanted_revision", wanted->number, "state",
                                               state_of(host, rollout, wanted->number)));
    }
}

bool host_is(const json_t *host, const char *state)
{
    return strcmp(emit_string_at(host, "state"), state) == 0;
}
