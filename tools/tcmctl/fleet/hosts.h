/* The hosts' records, as rows that say how each stands against a rollout. */
#pragma once

#include "tools/tcmctl/fleet/cluster.h"

/* Sets *hosts to the records in order of name, less the format. Returns the exit status. */
int hosts_read(struct cluster *cluster, json_t **hosts);

/* Adds "canary", "wanted_revision" and "state" to each: "current", "behind", or "error" for a host
 * that has seen this rollout and cannot obey it. */
void hosts_judge(json_t *hosts, const struct rollout *rollout);

bool host_is(const json_t *host, const char *state);
