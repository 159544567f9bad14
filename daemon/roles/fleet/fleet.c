#include "daemon/roles/fleet/fleet.h"

#include "common/fleet/rollout.h"
#include "daemon/base/log.h"
#include "daemon/roles/fleet/figures.h"
#include "daemon/roles/fleet/link.h"
#include "daemon/roles/fleet/store.h"

#include <errno.h>
#include <string.h>

enum {
    MAX_WARNINGS = 4 /* from one policy, in the record; the log has them all */
};

struct fleet {
    struct fleet_parts parts;
    struct etcd_cluster cluster;
    char name[LAYOUT_MAX_NAME_LENGTH + 1];
    json_t *labels;
    struct store *store;
    struct link *link;
    struct figures figures;

    json_int_t revision; /* in force, with `policy` */
    char *policy;
    json_int_t seen_revision; /* the newest in the last rollout read, for this host or not */
    json_t *error;            /* why that rollout is not obeyed, or NULL */
    int save_error;
};

PRINTF_LIKE(2) static void refuse(struct fleet *fleet, const char *format, ...)
{
    json_auto_t *error = WITH_ARGUMENTS(format, json_vsprintf(format, arguments));
    if (!json_equal(must(error), fleet->error)) {
        struct cause cause = {EVENT_ADMINISTERED, .actor = "fleet"};
        copy_string(cause.reason, sizeof cause.reason, json_string_value(error));
        events_add(fleet->parts.events, NULL, &cause,
                   "kept revision %" JSON_INTEGER_FORMAT " of the fleet's policy", fleet->revision);
    }
    json_decref(fleet->error);
    fleet->error = json_incref(error);
}

static void clear_error(struct fleet *fleet)
{
    json_decref(fleet->error);
    fleet->error = NULL;
}

/* Returns false if the policy was refused. */
static bool put_in_force(struct fleet *fleet, const struct revision *revision)
{
    char origin[48];
    snprintf(origin, sizeof origin, "revision %" JSON_INTEGER_FORMAT, revision->number);
    CLEANUP(policy_free) struct policy policy = {0};
    if (policy_parse(&policy, origin, revision->policy, strlen(revision->policy),
                     POLICY_SKIP_UNKNOWN_KEYS) < 0) {
        refuse(fleet, "%s", policy.errors.lines[0]);
        return false;
    }
    rules_set_fleet(fleet->parts.rules, &policy, origin);
    const struct policy_messages *notes = &fleet->parts.rules->fleet.notes;
    for (size_t i = 0; i < notes->count; i++)
        log_warning("%s", notes->lines[i]);
    free(fleet->policy);
    fleet->policy = must(strdup(revision->policy));
    fleet->revision = revision->number;
    return true;
}

/* The file holds a rollout too, with only what is in force here. */
static void save(struct fleet *fleet)
{
    store_save(fleet->store,
               rollout_format(&(struct rollout){.stable = {fleet->revision, fleet->policy}}));
}

static void on_saved(void *context, int error)
{
    struct fleet *fleet = context;
    if (error < 0 && error != fleet->save_error)
        log_error("cannot save the fleet's policy as %s: %s; choose a --state-dir that tcmd can "
                  "write to",
                  store_path(fleet->store), strerror(-error));
    fleet->save_error = error;
}

static void restore(struct fleet *fleet)
{
    CLEANUP(cleanup_free) char *bytes = NULL;
    ssize_t length = store_load(fleet->store, &bytes);
    CLEANUP(rollout_free) struct rollout saved = ROLLOUT_EMPTY;
    int error =
        length < 0 ? (int)length
                   : rollout_parse(&saved, (ProtobufCBinaryData){(size_t)length, (uint8_t *)bytes});
    if (error == 0 && put_in_force(fleet, &saved.stable))
        fleet->seen_revision = fleet->revision;
    else if (error < 0 && error != -ENOENT)
        log_error("cannot use %s: %s; there is no fleet policy until etcd answers",
                  store_path(fleet->store),
                  error == -EPERM ? "another user could have written it"
                  : length < 0    ? strerror(-error)
                                  : layout_explain(error));
}

static void follow(struct fleet *fleet, const struct rollout *rollout)
{
    const struct revision *own = rollout_for_host(rollout, fleet->name, fleet->labels);
    if (own->number == fleet->revision && strcmp(own->policy, fleet->policy) == 0) {
        clear_error(fleet);
    } else if (put_in_force(fleet, own)) {
        clear_error(fleet);
        save(fleet);
    }
}

static void on_rollout(void *context, const ProtobufCBinaryData *value)
{
    struct fleet *fleet = context;
    CLEANUP(rollout_free) struct rollout rollout = ROLLOUT_EMPTY;
    int error = value ? rollout_parse(&rollout, *value) : 0;
    fleet->seen_revision = rollout_newest(&rollout)->number;
    if (error < 0)
        refuse(fleet, "cannot read the rollout in etcd: %s", layout_explain(error));
    else if (!value && fleet->revision > 0)
        refuse(fleet, "etcd has lost the fleet's policy; apply it again");
    else
        follow(fleet, &rollout);
    link_hurry(fleet->link);
}

static json_t *describe_warnings(const struct fleet *fleet)
{
    json_t *warnings = json_array();
    const struct policy_messages *notes = &fleet->parts.rules->fleet.notes;
    for (size_t i = 0; i < MIN(notes->count, MAX_WARNINGS); i++)
        json_array_append_new(warnings, json_string(notes->lines[i]));
    if (fleet->save_error < 0)
        json_array_append_new(
            warnings, json_sprintf("cannot save the policy: %s", strerror(-fleet->save_error)));
    if (link_has_twin(fleet->link))
        json_array_append_new(warnings, json_string("two hosts have this name"));
    return warnings;
}

static char *make_record(void *context)
{
    struct fleet *fleet = context;
    if (fleet->save_error < 0)
        save(fleet);
    json_auto_t *record = must(json_pack(
        "{ss sO ss sI sI sO* so}", "name", fleet->name, "labels", fleet->labels, "version",
        TCM_VERSION, "revision", fleet->revision, "seen_revision", fleet->seen_revision, "error",
        fleet->error, "warnings", describe_warnings(fleet)));
    figures_add(&fleet->figures, fleet->parts.registry, fleet->parts.tallies, record);
    return layout_format(record);
}

static json_t *describe_labels(const struct fleet_options *options)
{
    json_t *labels = json_object();
    for (size_t i = 0; i < options->label_count; i++) {
        const char *label = options->labels[i];
        CLEANUP(cleanup_free) char *key = must(strndup(label, strcspn(label, "=")));
        json_object_set_new(labels, key, json_string(label + strlen(key) + 1));
    }
    return labels;
}

/* Returns as etcd_cluster_init does. */
static char *configure(struct fleet *fleet, const struct fleet_options *options)
{
    copy_string(fleet->name, sizeof fleet->name, options->host_name);
    if (!options->host_name &&
        (gethostname(fleet->name, sizeof fleet->name) < 0 || !layout_is_name(fleet->name)))
        return format_string("'%s' cannot name this host in a fleet; give --host-name",
                             fleet->name);
    return etcd_cluster_init(&fleet->cluster, &options->etcd);
}

bool fleet_check(const struct fleet_options *options)
{
    if (!options->etcd.endpoints)
        return true;
    struct fleet fleet = {0};
    CLEANUP(cleanup_free) char *refusal = configure(&fleet, options);
    const char *why = refusal ?: tls_check(&fleet.cluster.tls);
    if (why)
        log_error("%s", why);
    etcd_cluster_free(&fleet.cluster);
    return !why;
}

struct fleet *fleet_open(struct fleet_parts parts, const struct fleet_options *options,
                         const char *state_directory)
{
    struct fleet *fleet = must(calloc(1, sizeof *fleet));
    CLEANUP(cleanup_free) char *why = configure(fleet, options);
    if (why) {
        log_error("%s", why);
        etcd_cluster_free(&fleet->cluster);
        free(fleet);
        return NULL;
    }
    fleet->parts = parts;
    fleet->labels = describe_labels(options);
    fleet->policy = must(strdup(""));

    CLEANUP(cleanup_free) char *file = format_string("fleet-%.200s.json", fleet->name);
    fleet->store = store_open(parts.base, state_directory, file, on_saved, fleet);
    restore(fleet);
    fleet->link = link_open(parts.base, &fleet->cluster, fleet->name,
                            (uint64_t)(options->interval_ms ?: FLEET_DEFAULT_INTERVAL_MS),
                            (struct link_owner){fleet, on_rollout, make_record});
    return fleet;
}

void fleet_close(struct fleet **closed)
{
    struct fleet *fleet = *closed;
    if (!fleet)
        return;
    link_close(fleet->link);
    store_close(fleet->store);
    etcd_cluster_free(&fleet->cluster);
    json_decref(fleet->labels);
    json_decref(fleet->error);
    free(fleet->policy);
    free(fleet);
}

struct fleet_standing fleet_standing(const struct fleet *fleet)
{
    return (struct fleet_standing){link_is_up(fleet->link), fleet->error != NULL, fleet->revision,
                                   fleet->seen_revision};
}
