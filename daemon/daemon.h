/* All of tcmd's state, on one libevent loop that never blocks.
 *
 * A peer is the other end of a connection: an agent, which speaks for one process, or a control,
 * which is tcmctl. A request is a frame to an agent that awaits its answer. */
#pragma once

#include "daemon/base/timer.h"
#include "daemon/state/events.h"
#include "daemon/state/registry.h"
#include "daemon/state/tally.h"
#include "daemon/steering/rules.h"
#include "daemon/steering/steering.h"
#include "daemon/transport/access.h"

struct daemon {
    struct event_base *base;
    struct access access;
    struct registry registry;
    struct rules rules;
    struct steering steering;
    struct tallies tallies;
    struct events events;
    struct fleet *fleet; /* NULL without --etcd */
    LIST_HEAD(, peer) peers;
    uint64_t dropped_count; /* connections refused, or closed for a fault */
    uint64_t last_request_id;
    size_t refresh_turn; /* whose identity is read next */
    struct event *tick;
    /* In this turn of the loop: a report came unasked; something came that somebody waits on. */
    bool turn_had_report;
    bool turn_was_urgent;
};

/* A daemon with no listener yet, which may use that many descriptors. */
struct daemon *daemon_new(size_t descriptor_count);
void daemon_free(struct daemon *daemon);

/* Runs the loop until it is broken. Returns 0, or -EIO. */
int daemon_run(struct daemon *daemon);
