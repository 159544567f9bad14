/* The verbs of `tcmctl fleet`. Each returns the exit status; its own operands begin at index 1. */
#pragma once

#include "tools/tcmctl/fleet/cluster.h"

int fleet_apply(const struct invocation *invocation, struct cluster *cluster);
int fleet_promote(const struct invocation *invocation, struct cluster *cluster);
int fleet_rollback(const struct invocation *invocation, struct cluster *cluster);
int fleet_status(const struct invocation *invocation, struct cluster *cluster);
int fleet_history(const struct invocation *invocation, struct cluster *cluster);
