/* The policies in force, and their delivery to each process. The host's lies over the fleet's. */
#pragma once

#include "daemon/state/registry.h"
#include "daemon/state/request.h"

#define RULES_DEFAULT_PATH "/etc/tcm/tcmd.conf"

struct rules {
    const struct registry *registry;
    struct requests *requests;
    struct events *events;

    struct policy fleet;
    struct policy host;
    bool reload_has_failed;
};

/* Reads the host's policy from `path`, or from the default path, where it need not exist. Logs each
 * error and note. Returns 0, or -EINVAL with the policy left empty. */
int rules_read(struct policy *policy, const char *path);

/* Reads the host's policy and puts it in force. On an error, the old one stays. */
int rules_reload(struct rules *rules, const char *path);

/* Puts a parsed fleet policy in force, and empties *policy. `revision` names it in the event. */
void rules_set_fleet(struct rules *rules, struct policy *policy, const char *revision);

/* The [daemon] settings in force, with the modes never unset. */
struct policy_daemon rules_daemon_settings(const struct rules *rules);

/* Sends the process its values, unless it has them. If it cannot take them now, it is left marked
 * as awaiting them. */
void rules_enforce(struct rules *rules, struct process *process);

/* Tries again for each process that is so marked. */
void rules_retry(struct rules *rules);

void rules_free(struct rules *rules);
