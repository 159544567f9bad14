/* The history: one key for each revision, written with it and never changed. Being keys of their
 * own, and not old values of the rollout, they outlive compaction. Functions return the exit
 * status. */
#pragma once

#include "tools/tcmctl/fleet/cluster.h"

int history_parse_revision(const struct invocation *invocation, const char *typed,
                           json_int_t *revision);

/* Fails if there is no such entry. *entry has at least a "policy". */
int history_read(struct cluster *cluster, json_int_t revision, json_t **entry);

/* A number that no revision has had, even if the rollout was deleted. */
int history_next_revision(struct cluster *cluster, const struct rollout *rollout,
                          json_int_t *revision);
