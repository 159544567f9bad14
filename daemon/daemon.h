/* The wiring: it holds tcmd's parts, gives each the parts that it uses, and runs them on one
 * libevent loop that never blocks. No part knows this struct. */
#pragma once

#include "daemon/roles/control.h"
#include "daemon/roles/metrics/page.h"
#include "daemon/roles/naming.h"

struct daemon {
    struct event_base *base;
    struct event *tick;
    uint64_t tick_count;
    /* From the lowest layer up. */
    struct access access;
    struct peers peers;
    struct registry registry;
    struct requests requests;
    struct tallies tallies;
    struct events events;
    struct users users;
    struct rules rules;
    struct steering steering;
    struct archive archive;
    struct recorder recorder;
    struct roster roster;
    struct naming naming;
    struct windows windows;
    struct control control;
    struct page_sources page;
};

/* A daemon with no listener yet, which may use that many descriptors. */
struct daemon *daemon_new(size_t descriptor_count);
void daemon_free(struct daemon *daemon);

/* Gives it the policy to start with, and empties *policy. One with errors counts as none yet. */
void daemon_set_policy(struct daemon *daemon, struct policy *policy);

/* Runs the loop until it is broken. Returns 0, or -EIO. */
int daemon_run(struct daemon *daemon);
