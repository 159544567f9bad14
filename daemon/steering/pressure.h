/* Watches the memory of the host, and of every cgroup that holds a registered process.
 *
 * Watches form the tree that the cgroups do, with the host at its root, since a limit anywhere
 * above a process can kill it.  Each is looked at on its own timer, more often as its room runs
 * out. A look reads one number. The costly figures are read only if that has moved, or if the
 * kernel has sent word that the cgroup is at its limit or has a new one. */
#pragma once

#include "daemon/base/rate.h"
#include "daemon/base/recent_peak.h"
#include "daemon/host/oom_count.h"
#include "daemon/steering/gauge.h"

#include <event2/event.h>
#include <sys/queue.h>

struct watch {
    struct pressure *pressure;
    struct watch *parent;
    LIST_HEAD(, watch) children;
    LIST_ENTRY(watch) sibling_link;
    char *directory; /* NULL for the host */
    size_t use_count;
    struct gauge gauge;
    struct event *timer;
    int charge_fd;     /* kept open if descriptors can be spared, or -1 */
    int notice_ids[2]; /* inotify's, or -1 */
    bool has_notice;
    bool is_moving;
    uint64_t critical_ms; /* when its level last rose to that */
    struct oom_count kills;
    struct recent_peak used;

    /* Steering's. */
    uint64_t judged_ms;
    uint64_t reprieves_left;
    /* The recorder's. */
    uint64_t recorded_ms;
};

struct pressure {
    struct event_base *base;
    struct cgroup_mount mount;
    struct watch *host;
    size_t limited_count;
    size_t spare_descriptor_count;
    struct event *notices; /* NULL without inotify */
    /* So that quiet cgroups cannot use up the readings of those that move. */
    struct rate moving_readings;
    struct rate other_readings;
    bool has_warned;
    /* Of any level, or when a steady one grows again. Never called from pressure_join. */
    void (*on_change)(void *context);
    void *context;
};

void pressure_init(struct pressure *pressure, struct event_base *base,
                   size_t spare_descriptor_count, void (*on_change)(void *context), void *context);

/* Every watch must have been left. */
void pressure_free(struct pressure *pressure);

/* The watch for that cgroup, which may be NULL, or the nearest one above it. */
struct watch *pressure_join(struct pressure *pressure, const char *cgroup);
void pressure_leave(struct watch *watch);

/* Of this watch and those above it, the one at the highest level, and then the fullest. */
struct watch *pressure_worst(struct watch *watch);

/* True also if they are the same. */
bool pressure_is_within(const struct watch *watch, const struct watch *outer);

/* The share of its limit that is in use, or 0 if it has none. */
double pressure_fullness(const struct watch *watch);

/* Reads how many processes the kernel has killed there. False if it does not say. A cgroup's count
 * is also read with its other figures. */
bool pressure_count_kills(struct watch *watch, uint64_t now_ms);

/* For a process there that has just ended: whether a kill by the kernel is still unaccounted for.
 * If the cgroup does not say, or is gone, the host's count decides. The process is known to have
 * outlived the host's first `survived_count` kills. */
bool pressure_claim_kill(struct watch *watch, uint64_t survived_count);

/* Says in words what the watch last read. */
void pressure_explain(const struct watch *watch, char *buffer, size_t capacity);
