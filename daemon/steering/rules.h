/* The policies in force, and their delivery to each process. The host's lies over the fleet's. */
#pragma once

#include "daemon/state/registry.h"
#include "daemon/state/request.h"
#include "daemon/state/users.h"

#define RULES_DEFAULT_PATH "/etc/tcm/tcmd.conf"

struct rules {
    const struct registry *registry;
    struct requests *requests;
    struct events *events;
    struct users *users;

    struct policy fleet;
    struct policy host;
    bool reload_has_failed;
    /* The file had errors at the start. Nothing is set or withdrawn until it is mended. */
    bool lacks_host_policy;
};

/* Reads the host's policy from `path`, or from the default path, where it need not exist. It may
 * block. Any thread may call it. */
void rules_read(struct policy *policy, const char *path);

/* Logs each error and note. False if there are errors. */
bool rules_report(const struct policy *policy);

/* Puts a policy that was read from there in force, and empties *policy. If it has errors, the old
 * one stays, and the result is false. */
bool rules_set_host(struct rules *rules, struct policy *policy, const char *path);

/* Has the policies' users looked up again. */
void rules_look_up_users(struct rules *rules);

/* Call when that has been done. */
void rules_take_users(struct rules *rules);

/* Puts a parsed fleet policy in force, and empties *policy. `revision` names it in the event. */
void rules_set_fleet(struct rules *rules, struct policy *policy, const char *revision);

/* The [daemon] settings in force, with the modes never unset. */
struct policy_daemon rules_daemon_settings(const struct rules *rules);

/* Sends the process its values, unless it has them. If it cannot take them now, or some depend on
 * a name or a user that is not yet known, it is left marked as awaiting them. */
void rules_enforce(struct rules *rules, struct process *process);

/* The section that gives the process its value of this tunable, for an event. */
struct cause rules_explain(const struct rules *rules, const struct process *process,
                           enum tunable_id id);

/* Tries again for each process that is so marked. */
void rules_retry(struct rules *rules);

void rules_free(struct rules *rules);
