/* A host's link to etcd: it follows the rollout, and keeps the host's record there under a lease.
 *
 * A session with one endpoint reads the rollout, watches it from that point, and then beats: it
 * renews the lease, writes the record if that has changed, and checks that the watch has missed
 * nothing. Any failure ends the session, and the next begins from nothing with the next endpoint.
 * So compaction, a new leader, a restored backup and a silent connection need no extra code. */
#pragma once

#include "common/fleet/layout.h"

struct link_owner {
    void *context;
    /* The rollout may have changed. NULL if etcd has none. */
    void (*on_rollout)(void *context, const ProtobufCBinaryData *value);
    /* The record as it is now, for the link to free. */
    char *(*make_record)(void *context);
};

/* The cluster must outlive it. */
struct link *link_open(struct event_base *base, const struct etcd_cluster *cluster,
                       const char *host_name, uint64_t interval_ms, struct link_owner owner);

/* Runs the loop for a moment, to withdraw the record. */
void link_close(struct link *link);

/* Brings the next beat forward, for a record that somebody may be waiting for. */
void link_hurry(struct link *link);

/* Whether the last beat went through. */
bool link_is_up(const struct link *link);

/* Whether another host has lately written the record of this name. */
bool link_has_twin(const struct link *link);
