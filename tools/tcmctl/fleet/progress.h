/* Follows the hosts as they take up a change. */
#pragma once

#include "tools/tcmctl/fleet/cluster.h"

/* Waits until no host is behind, drawing a bar if stderr is a terminal. Sets *hosts to their last
 * state, as hosts_judge gives it. Fails on a timeout, if any host refused the change, and if there
 * is no host. */
int progress_follow(struct cluster *cluster, const struct rollout *rollout, uint64_t timeout_ms,
                    json_t **hosts);
