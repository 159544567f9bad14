/* tcmd as one host of a fleet. It takes its policy from the rollout in etcd, and gives up a good
 * policy only for another good one: not for an outage, a restart, a missing key or a bad value. */
#pragma once

#include "daemon/roles/fleet/options.h"

#include <event2/buffer.h>

struct daemon;

/* Puts the saved policy in force, starts to follow etcd, and sets daemon->fleet. `socket` is the
 * path from the command line, or NULL. Logs what is wrong and returns NULL. */
struct fleet *fleet_open(struct daemon *daemon, const struct fleet_options *options,
                         const char *socket);

/* For CLEANUP; takes a pointer to NULL. */
void fleet_close(struct fleet **fleet);

void fleet_write_metrics(const struct fleet *fleet, struct evbuffer *page);
