/* tcmctl fleet: finds the verb, and checks that the options are its own. */
#include "proto/nearest.h"
#include "tools/tcmctl/fleet/verbs.h"

#include <string.h>

#define CHANGE_OPTIONS " dry-run wait timeout if-revision message "

static const struct verb {
    const char *name;
    int (*run)(const struct invocation *invocation, struct cluster *cluster);
    size_t most_operands;
    const char *options; /* beyond --json and etcd's, each between spaces */
} verbs[] = {
    {"apply", fleet_apply, 1, " canary allow-empty" CHANGE_OPTIONS},
    {"promote", fleet_promote, 0, CHANGE_OPTIONS},
    {"rollback", fleet_rollback, 1, CHANGE_OPTIONS},
    {"status", fleet_status, 0, " all "},
    {"history", fleet_history, 1, ""},
};

static int run_verb(const struct verb *verb, const struct invocation *invocation)
{
    if (invocation->operand_count > 1 + verb->most_operands)
        return command_misused(invocation, "unexpected argument '%s'",
                               invocation->operands[1 + verb->most_operands]);
    for (size_t i = 0; i < invocation->option_count; i++) {
        const char *name = invocation->options[i].name;
        CLEANUP(cleanup_free) char *word = format_string(" %s ", name);
        if (!strstr(name, "etcd") && strcmp(name, "json") != 0 && !strstr(verb->options, word))
            return command_misused(invocation, "%s takes no --%s", verb->name, name);
    }
    CLEANUP(cluster_close) struct cluster cluster = {0};
    return cluster_open(&cluster, invocation) ?: verb->run(invocation, &cluster);
}

static int run(const struct invocation *invocation)
{
    struct nearest nearest = {.typed = invocation->operands[0]};
    for (size_t i = 0; i < ARRAY_LENGTH(verbs); i++) {
        if (strcmp(nearest.typed, verbs[i].name) == 0)
            return run_verb(&verbs[i], invocation);
        nearest_offer(&nearest, verbs[i].name);
    }
    return command_misused(invocation, "'%s' is not one of fleet's verbs; %s%s%s", nearest.typed,
                           nearest.name ? "did you mean " : "use ",
                           nearest.name ?: "apply, promote, rollback, status or history",
                           nearest.name ? "?" : "");
}

const struct command fleet_command = {
    .name = "fleet",
    .usage = "apply FILE [--canary HOSTS]\npromote\nrollback [REVISION]\nstatus [--all]\n"
             "history [REVISION]",
    .summary = "Roll a policy out to many hosts through etcd, and see how they fare",
    .details =
        "apply makes FILE the fleet's policy, or with --canary, that of some hosts. promote\n"
        "gives the canary's policy to all. rollback ends a canary, or else restores the\n"
        "policy before this one, or that of REVISION.\n"
        "In HOSTS, a comma means 'or' and a plus means 'and'.\n"
        "Each --etcd option defaults to a variable, as in $TCMCTL_ETCD and "
        "$TCMCTL_ETCD_CERT.\n",
    .options =
        (const struct command_option[]){
            {"canary", "HOSTS", "a share such as 5%, or globs: web-*,zone=eu-*+tier=db", 0},
            {"allow-empty", NULL, "apply FILE even if it sets nothing", 0},
            {"dry-run", NULL, "show the change, and do not make it", 0},
            {"if-revision", "N", "make the change only if the fleet is at revision N", 0},
            {"message", "TEXT", "say why, for the history", 'm'},
            {"wait", NULL, "follow the hosts until they have the change", 0},
            {"timeout", "TIME", "wait this long, not 2min", 0},
            {"all", NULL, "list every host, however many", 0},
            {"etcd", "URL,...", "etcd's endpoints", 0},
            {"etcd-prefix", "KEY", "the fleet's keys begin with KEY, not /tcm", 0},
            {"etcd-cacert", "FILE", "trust this authority, not the system's", 0},
            {"etcd-cert", "FILE", "present this client certificate", 0},
            {"etcd-key", "FILE", "with this private key", 0},
            {"etcd-user", "NAME", "log in to etcd as this user", 0},
            {"etcd-password-file", "FILE", "with the password on this file's first line", 0},
            {0},
        },
    .least_operands = 1,
    .most_operands = 2,
    .run = run,
};
