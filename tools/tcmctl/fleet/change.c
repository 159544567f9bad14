#include "tools/tcmctl/fleet/change.h"

#include "proto/units.h"
#include "tools/tcmctl/fleet/difference.h"
#include "tools/tcmctl/fleet/history.h"
#include "tools/tcmctl/fleet/hosts.h"
#include "tools/tcmctl/fleet/progress.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"

#include <limits.h>
#include <string.h>
#include <time.h>

enum {
    DEFAULT_WAIT_MS = 120000,
    MAX_MESSAGE_BYTES = 1000,
    MAX_NAMED_HOSTS = 10,
};

static int parse_options(struct change *change, json_int_t *expected_revision)
{
    const struct invocation *invocation = change->invocation;
    const char *timeout = command_option(invocation, "timeout");
    const char *expected = command_option(invocation, "if-revision");
    change->wait_ms = command_option(invocation, "wait") ? DEFAULT_WAIT_MS : 0;
    if (timeout && (units_parse(UNIT_MS, timeout, &change->wait_ms) < 0 || change->wait_ms < 1000))
        return command_misused(invocation, "--timeout takes 1s or more, as in 30s; not '%s'",
                               timeout);
    if (strlen(command_option(invocation, "message") ?: "") > MAX_MESSAGE_BYTES)
        return command_misused(invocation, "--message takes at most %d bytes", MAX_MESSAGE_BYTES);
    return expected ? history_parse_revision(invocation, expected, expected_revision) : 0;
}

int change_begin(struct change *change, const struct invocation *invocation,
                 struct cluster *cluster)
{
    *change = (struct change){invocation, cluster, .policy_of = -1};
    json_int_t expected = -1;
    int status = parse_options(change, &expected) ?: cluster_read_rollout(cluster, &change->before);
    if (status != 0)
        return status;
    json_int_t found = rollout_newest(&change->before.rollout)->number;
    if (expected >= 0 && expected != found)
        return command_fail("the fleet is at revision %" JSON_INTEGER_FORMAT
                            ", not %" JSON_INTEGER_FORMAT
                            ", so nothing was changed; see 'tcmctl fleet history'",
                            found, expected);
    return history_next_revision(cluster, &change->before.rollout, &change->revision);
}

void change_free(struct change *change)
{
    snapshot_free(&change->before);
}

/* By the operator's own word: etcd does not tell its clients who wrote a key. */
static json_t *describe_operator(void)
{
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host);
    json_auto_t *user = describe_user(getuid());
    const char *behind_sudo = getuid() == 0 ? getenv("SUDO_USER") : NULL;
    CLEANUP(cleanup_free)
    char *name = format_string("%s@%s", behind_sudo ?: json_string_value(user), host);
    return emit_string(name);
}

static char *format_entry(const struct change *change)
{
    uint64_t now_ms = unix_time_ms();
    struct tm utc = {0};
    char when[32];
    gmtime_r(&(time_t){(time_t)(now_ms / 1000)}, &utc);
    strftime(when, sizeof when, "%FT%TZ", &utc);
    const struct rollout *after = &change->after;
    json_auto_t *entry = must(json_pack(
        "{sI ss so ss so so ss? so ss sI}", "revision", change->revision, "action",
        change->invocation->operands[0], "user", describe_operator(), "time", when, "unix_time_ms",
        emit_uint(now_ms), "message", emit_string(command_option(change->invocation, "message")),
        "canary", after->canary.hosts, "policy_of",
        change->policy_of < 0 ? json_null() : json_integer(change->policy_of), "policy",
        rollout_newest(after)->policy, "previous", after->previous));
    return layout_format(entry);
}

struct verdict {
    const char *entry;
    bool is_committed;
};

/* If the answer to a commit is lost, its repeat fails, and finds its own entry in the way. */
static void read_verdict(void *context, const void *response)
{
    struct verdict *verdict = context;
    const Etcd__TxnResponse *txn = response;
    const Etcd__KeyValue *found = etcd_found_by(txn, 0);
    verdict->is_committed =
        txn->succeeded || (found && found->value.len == strlen(verdict->entry) &&
                           memcmp(found->value.data, verdict->entry, found->value.len) == 0);
}

static Etcd__Compare unchanged_since(const struct layout_key *key, int64_t mod_revision)
{
    Etcd__Compare compare = ETCD__COMPARE__INIT;
    compare.target = ETCD__COMPARE__TARGET__MOD;
    compare.key = etcd_bytes(key->text);
    compare.mod_revision = mod_revision;
    return compare;
}

static int commit(const struct change *change)
{
    struct layout_key rollout_key = layout_rollout_key(&change->cluster->etcd);
    struct layout_key entry_key = layout_history_key(&change->cluster->etcd, change->revision);
    CLEANUP(cleanup_free) char *rollout = rollout_format(&change->after);
    CLEANUP(cleanup_free) char *entry = format_entry(change);

    Etcd__Compare conditions[] = {unchanged_since(&rollout_key, change->before.mod_revision),
                                  unchanged_since(&entry_key, 0)};
    Etcd__PutRequest writes[] = {etcd_put(rollout_key.text, rollout, 0),
                                 etcd_put(entry_key.text, entry, 0)};
    Etcd__RangeRequest read = etcd_get(entry_key.text);
    Etcd__RequestOp steps[] = {etcd_operation(NULL, &writes[0]), etcd_operation(NULL, &writes[1]),
                               etcd_operation(&read, NULL)};
    Etcd__TxnRequest txn = ETCD__TXN_REQUEST__INIT;
    txn.compare = (Etcd__Compare *[]){&conditions[0], &conditions[1]};
    txn.success = (Etcd__RequestOp *[]){&steps[0], &steps[1]};
    txn.failure = (Etcd__RequestOp *[]){&steps[2]};
    txn.n_compare = txn.n_success = 2;
    txn.n_failure = 1;

    struct verdict verdict = {.entry = entry};
    if (cluster_call(change->cluster, &etcd_txn, &txn, read_verdict, &verdict) != 0)
        return command_fail("etcd has not confirmed the change; 'tcmctl fleet history' shows "
                            "whether it was made");
    if (!verdict.is_committed)
        return command_fail(
            "somebody else changed the policy just now, so nothing was changed; see "
            "'tcmctl fleet history', then try again");
    return EXIT_SUCCESS;
}

static bool changes_nothing(const struct change *change)
{
    const struct rollout *before = &change->before.rollout, *after = &change->after;
    return rollout_newest(before)->number > 0 &&
           strcmp(before->stable.policy, after->stable.policy) == 0 &&
           strcmp(before->trial.policy ?: "", after->trial.policy ?: "") == 0 &&
           strcmp(before->canary.hosts ?: "", after->canary.hosts ?: "") == 0 &&
           before->canary.rank_below == after->canary.rank_below;
}

/* The hosts that a canary would reach. One that reaches none is a mistake. */
static int describe_canary(const struct change *change, json_t *result)
{
    json_auto_t *hosts = NULL;
    if (hosts_read(change->cluster, &hosts) != 0)
        return EXIT_FAILURE;
    hosts_judge(hosts, &change->after);
    json_t *names = json_array();
    json_object_set_new(result, "canary_hosts", names);
    emit_for_each(host, hosts) {
        if (json_is_true(emit_at(host, "canary")))
            json_array_append(names, emit_at(host, "name"));
        else if (!change->before.rollout.parsed && emit_uint_at(host, "revision") > 0)
            return command_fail("%s keeps a policy that etcd has lost, and a canary would take it "
                                "away; apply a policy to all hosts first",
                                emit_string_at(host, "name"));
    }
    if (json_array_size(names) == 0)
        return command_fail("the canary '%s' reaches none of the %zu hosts; 'tcmctl fleet status' "
                            "lists them",
                            change->after.canary.hosts, json_array_size(hosts));
    return EXIT_SUCCESS;
}

static json_t *describe_change(const struct change *change)
{
    const struct rollout *before = &change->before.rollout, *after = &change->after;
    const char *policy = rollout_newest(after)->policy;
    /* If most hosts keep what they have, the difference that matters is the canary's. */
    bool only_ends_canary = before->trial.number > 0 && strcmp(before->stable.policy, policy) == 0;
    const struct revision *base = only_ends_canary ? &before->trial : &before->stable;
    bool drops_canary = before->trial.number > 0 && strcmp(before->trial.policy, policy) != 0;
    return json_pack("{sI sI sI so sb so}", "revision", change->revision, "old_revision",
                     rollout_newest(before)->number, "compared_with", base->number, "difference",
                     difference_of(base->policy, policy), "committed", false, "dropped_canary",
                     drops_canary ? json_integer(before->trial.number) : json_null());
}

static void render_plan(const json_t *result)
{
    if (json_array_size(emit_at(result, "difference")) > 0)
        emit_line("Against revision %ju:", (uintmax_t)emit_uint_at(result, "compared_with"));
    emit_for_each(item, emit_at(result, "difference"))
        emit_line("%s", json_string_value(item));
    if (emit_uint_at(result, "dropped_canary"))
        emit_line("This ends the canary of revision %ju.",
                  (uintmax_t)emit_uint_at(result, "dropped_canary"));
    size_t host_count = json_array_size(emit_at(result, "canary_hosts"));
    if (host_count > 0)
        emit_line("The canary reaches %zu host%s:", host_count, host_count == 1 ? "" : "s");
    emit_for_each(item, emit_at(result, "canary_hosts"))
        if (item_index <= MAX_NAMED_HOSTS)
            emit_line("  %s", item_index < MAX_NAMED_HOSTS ? json_string_value(item) : "...");
}

static void render(const json_t *result)
{
    uintmax_t revision = emit_uint_at(result, "revision");
    uintmax_t old_revision = emit_uint_at(result, "old_revision");
    render_plan(result);
    if (json_is_true(emit_at(result, "committed")))
        emit_line("Committed as revision %ju.", revision);
    else if (revision == old_revision)
        emit_line("Nothing to change: that is revision %ju already.", revision);
    else
        emit_line("Not committed. To make exactly this change, replace --dry-run with "
                  "--if-revision %ju.",
                  old_revision);
    fflush(stdout);
}

static void render_arrival(const json_t *result)
{
    size_t host_count = json_array_size(emit_at(result, "hosts"));
    if (json_is_true(emit_at(result, "arrived")))
        emit_line("In force on %zu host%s.", host_count, host_count == 1 ? "" : "s");
}

/* People see the change before the wait; --json gives one value, after it. */
static int report_and_wait(const struct change *change, const struct rollout *rollout,
                           json_t *result)
{
    if (!command_option(change->invocation, "json"))
        render(result);
    json_t *hosts = json_array();
    int status = progress_follow(change->cluster, rollout, (uint64_t)change->wait_ms, &hosts);
    json_object_update_new(result, json_pack("{sb so}", "arrived", status == 0, "hosts", hosts));
    emit(json_incref(result), render_arrival);
    return status;
}

int change_finish(struct change *change)
{
    bool is_dry = command_option(change->invocation, "dry-run") != NULL;
    bool is_needless = changes_nothing(change);
    json_auto_t *result = must(describe_change(change));
    if (change->after.canary.hosts && describe_canary(change, result) != 0)
        return EXIT_FAILURE;
    if (is_needless)
        json_object_set(result, "revision", emit_at(result, "old_revision"));
    else if (!is_dry && commit(change) != 0)
        return EXIT_FAILURE;
    json_object_set_new(result, "committed", json_boolean(!is_needless && !is_dry));
    if (change->wait_ms > 0 && !is_dry)
        return report_and_wait(change, is_needless ? &change->before.rollout : &change->after,
                               result);
    emit(json_incref(result), render);
    return EXIT_SUCCESS;
}
