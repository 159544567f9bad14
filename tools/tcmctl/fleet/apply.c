/* tcmctl fleet apply, promote and rollback: what each makes of the rollout. */
#include "common/policy/policy.h"
#include "common/printable.h"
#include "tools/tcmctl/fleet/change.h"
#include "tools/tcmctl/fleet/history.h"
#include "tools/tcmctl/fleet/hosts.h"
#include "tools/tcmctl/fleet/verbs.h"
#include "tools/tcmctl/shared/emit.h"

#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>

enum {
    MAX_CANARY_BYTES = 4096,
    WRITER_PATIENCE_MS = 30000,
};

/* policy_load refuses a named pipe that has no writer yet. The result keeps the pipe open, and
 * so keeps what is in it. */
static int await_writer(const char *path)
{
    struct pollfd file = {open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC), .events = POLLIN};
    if (file.fd >= 0)
        poll(&file, 1, WRITER_PATIENCE_MS);
    return file.fd;
}

/* In the canonical spelling, each line is empty, a section's heading or a setting. */
static bool sets_anything(const char *canonical)
{
    for (const char *end = canonical; (end = strchr(end, '\n')); end++)
        if (!strchr("[\n", end[1]))
            return true;
    return false;
}

/* Hosts get the canonical spelling, so that they need read no other, and so that a difference is
 * always one of meaning. */
static int read_policy(const char *path, bool may_be_empty, char **text)
{
    CLEANUP(cleanup_close) __attribute__((unused)) int held = await_writer(path);
    CLEANUP(policy_free) struct policy policy = {0};
    int error = policy_load(&policy, path, false);
    for (size_t i = 0; i < policy.errors.count; i++)
        command_fail("%s", policy.errors.lines[i]);
    if (error < 0)
        return EXIT_FAILURE;
    for (size_t i = 0; i < policy.notes.count; i++)
        command_fail("warning: %s", policy.notes.lines[i]);
    CLEANUP(cleanup_free) char *canonical = policy_format(&policy);
    /* Its drop-ins must not hide that a file was truncated. */
    struct stat file;
    bool is_truncated = stat(path, &file) == 0 && S_ISREG(file.st_mode) && file.st_size == 0;
    if (!may_be_empty && (is_truncated || !sets_anything(canonical)))
        return command_fail("%s sets nothing, so it would clear the policy; check what wrote it, "
                            "or give --allow-empty",
                            path);
    /* It begins with [daemon], even if that is empty. */
    const char *rest = canonical + strlen("[daemon]\n");
    *text = must(strdup(*rest == '\0' ? "" : *rest == '\n' ? rest + 1 : canonical));
    if (strlen(*text) > LAYOUT_MAX_POLICY_BYTES)
        return command_fail("%s: a fleet's policy takes at most %d KiB; join sections with globs",
                            path, LAYOUT_MAX_POLICY_BYTES >> 10);
    return EXIT_SUCCESS;
}

/* Leaves *percent alone for a pattern. */
static int parse_canary(const struct invocation *invocation, const char *typed, double *percent)
{
    CLEANUP(cleanup_free) char *shown = printable(typed);
    if (strlen(typed) > MAX_CANARY_BYTES || strcmp(shown, typed) != 0)
        return command_misused(invocation, "--canary takes at most %d bytes of plain text",
                               MAX_CANARY_BYTES);
    if (!strchr(typed, '%') && canary_has_loose_plus(typed))
        return command_misused(
            invocation,
            "a + goes between two conditions, with no spaces, as in zone=eu-*+tier=web; not '%s'",
            typed);
    if (!strchr(typed, '%'))
        return EXIT_SUCCESS;
    char *rest;
    *percent = strtod(typed, &rest);
    if (strcmp(rest + strspn(rest, " "), "%") == 0 && *percent > 0 && *percent <= 100)
        return EXIT_SUCCESS;
    return command_misused(invocation, "a canary's share is above 0%% and up to 100%%; not '%s'",
                           typed);
}

static int bound_canary(struct cluster *cluster, double percent, struct canary *canary)
{
    json_auto_t *hosts = NULL;
    int status = hosts_read(cluster, &hosts);
    size_t count = json_array_size(hosts);
    if (status != 0 || count == 0)
        return status;
    CLEANUP(cleanup_free) uint32_t *ranks = must(calloc(count, sizeof *ranks));
    for (size_t i = 0; i < count; i++)
        ranks[i] = canary_rank(emit_string_at(json_array_get(hosts, i), "name"));
    canary->rank_below = canary_bound(ranks, count, percent);
    return EXIT_SUCCESS;
}

static int give_to_all(struct change *change, const char *policy, json_int_t previous)
{
    change->after = (struct rollout){.stable = {change->revision, policy}, .previous = previous};
    return change_finish(change);
}

int fleet_apply(const struct invocation *invocation, struct cluster *cluster)
{
    if (invocation->operand_count < 2)
        return command_misused(invocation, "apply needs the policy's FILE");
    const char *hosts = command_option(invocation, "canary");
    double percent = 0;
    CLEANUP(cleanup_free) char *policy = NULL;
    CLEANUP(change_free) struct change change = {0};
    int status = hosts ? parse_canary(invocation, hosts, &percent) : EXIT_SUCCESS;
    status = status
                 ?: read_policy(invocation->operands[1], command_option(invocation, "allow-empty"),
                                &policy);
    status = status ?: change_begin(&change, invocation, cluster);
    if (status != 0)
        return status;

    const struct rollout *before = &change.before.rollout;
    if (!hosts)
        return give_to_all(&change, policy, before->stable.number);
    change.after = (struct rollout){before->stable, before->previous,
                                    .trial = {change.revision, policy}, .canary.hosts = hosts};
    status = percent > 0 ? bound_canary(cluster, percent, &change.after.canary) : EXIT_SUCCESS;
    return status ?: change_finish(&change);
}

int fleet_promote(const struct invocation *invocation, struct cluster *cluster)
{
    CLEANUP(change_free) struct change change = {0};
    int status = change_begin(&change, invocation, cluster);
    if (status != 0)
        return status;
    const struct rollout *before = &change.before.rollout;
    if (before->trial.number == 0)
        return command_fail("there is no canary to promote; 'apply --canary' starts one");
    change.policy_of = before->trial.number;
    return give_to_all(&change, before->trial.policy, before->stable.number);
}

/* Asked for by number, it is a change like any other, which the next rollback undoes. Otherwise it
 * is a step back, and the next rollback takes another. */
static int restore(struct change *change, json_int_t revision, bool is_step_back)
{
    json_auto_t *entry = NULL;
    if (revision > 0 && history_read(change->cluster, revision, &entry) != 0)
        return EXIT_FAILURE;
    change->policy_of = revision;
    return give_to_all(change, emit_string_at(entry, "policy"),
                       is_step_back ? json_integer_value(emit_at(entry, "previous"))
                                    : change->before.rollout.stable.number);
}

int fleet_rollback(const struct invocation *invocation, struct cluster *cluster)
{
    const char *typed = invocation->operands[1];
    json_int_t revision = 0;
    CLEANUP(change_free) struct change change = {0};
    int status = typed ? history_parse_revision(invocation, typed, &revision) : EXIT_SUCCESS;
    status = status ?: change_begin(&change, invocation, cluster);
    if (status != 0)
        return status;

    const struct rollout *before = &change.before.rollout;
    if (typed)
        return restore(&change, revision, false);
    if (before->trial.number > 0) {
        change.policy_of = before->stable.number;
        return give_to_all(&change, before->stable.policy, before->previous);
    }
    if (before->previous == 0 && !*before->stable.policy)
        return command_fail("there is no policy to roll back; 'tcmctl fleet history' lists any "
                            "earlier ones, and 'rollback REVISION' restores one");
    return restore(&change, before->previous, true);
}
