/* Watches the memory of the host, and of every cgroup that holds a registered process.
 *
 * Watches form the tree that the cgroups do, with the host at its root, since a limit anywhere
 * above a process can kill it. Each is read on its own timer, more often as its room runs out. */
#pragma once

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
};

struct pressure {
    struct event_base *base;
    struct cgroup_mount mount;
    struct watch *host;
    size_t cgroup_count;
    size_t limited_count;
    void (*on_change)(void *context); /* of any level; never called from pressure_join */
    void *context;
};

void pressure_init(struct pressure *pressure, struct event_base *base,
                   void (*on_change)(void *context), void *context);

/* Every watch must have been left. */
void pressure_free(struct pressure *pressure);

/* The watch for that cgroup, which may be NULL, or the nearest one above it. */
struct watch *pressure_join(struct pressure *pressure, const char *cgroup);
void pressure_leave(struct watch *watch);

/* Of this watch and those above it, the one at the highest level, and then the fullest. */
const struct watch *pressure_worst(const struct watch *watch);

/* The share of its limit that is in use, or 0 if it has none. */
double pressure_fullness(const struct watch *watch);

/* Says in words what the watch last read. */
void pressure_explain(const struct watch *watch, char *buffer, size_t capacity);
