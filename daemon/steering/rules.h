/* The policies in force, and their delivery to each process. The host's lies over the fleet's. */
#pragma once

#include "common/policy/policy.h"

#define RULES_DEFAULT_PATH "/etc/tcm/tcmd.conf"

struct daemon;
struct process;

struct rules {
    struct policy fleet;
    struct policy host;
    bool reload_has_failed;
};

/* Reads the host's policy from `path`, or from the default path, where it need not exist. Logs each
 * error and note. Returns 0, or -EINVAL with the policy left empty. */
int rules_read(struct policy *policy, const char *path);

/* Reads the host's policy and puts it in force. On an error, the old one stays. */
int rules_reload(struct daemon *daemon, const char *path);

/* Puts a parsed fleet policy in force, and empties *policy. `revision` names it in the event. */
void rules_set_fleet(struct daemon *daemon, struct policy *policy, const char *revision);

/* The [daemon] settings in force, with the modes never unset. */
struct policy_daemon rules_daemon_settings(const struct rules *rules);

/* Sends the process its values, unless it has them. If it cannot take them now, it is left marked
 * as awaiting them. */
void rules_enforce(struct daemon *daemon, struct process *process);

void rules_free(struct rules *rules);
