/* tcmd as one host of a fleet. It takes its policy from the rollout in etcd, and gives up a good
 * policy only for another good one: not for an outage, a restart, a missing key or a bad value. */
#pragma once

#include "daemon/roles/fleet/options.h"
#include "daemon/state/tally.h"
#include "daemon/steering/rules.h"

struct fleet_parts {
    struct event_base *base;
    const struct registry *registry;
    const struct tallies *tallies;
    struct events *events;
    struct rules *rules;
};

/* Puts the saved policy in force, and starts to follow etcd. Logs what is wrong and returns NULL.
 */
struct fleet *fleet_open(struct fleet_parts parts, const struct fleet_options *options,
                         const char *state_directory);

/* Whether fleet_open would take the options, and the certificates can be used. Logs what is wrong.
 * Without --etcd there is nothing to check. */
bool fleet_check(const struct fleet_options *options);

/* For CLEANUP; takes a pointer to NULL. */
void fleet_close(struct fleet **fleet);

struct fleet_standing {
    bool is_connected;
    bool has_refused; /* etcd's policy, and keeps an older one */
    json_int_t revision;
    json_int_t seen_revision;
};

struct fleet_standing fleet_standing(const struct fleet *fleet);
