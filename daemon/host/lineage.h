/* The pid namespaces that a process is in, below tcmd's own, and so who may see it.
 *
 * Only a debugger's permission shows a namespace's inode, and tcmd has none as a rule. But a child
 * is always in its parent's namespace or below, so two processes share one if they have a common
 * ancestor inside it. Whatever cannot be shown to be the same namespace counts as another.
 *
 * NULL is the lineage of a process in tcmd's own namespace. */
#pragma once

#include "daemon/host/container.h"

#include <stdint.h>
#include <sys/types.h>

/* A process's place in one namespace. */
struct lineage_level {
    uint32_t pid;
    uint64_t inode; /* 0 if unknown */
    /* Its eldest ancestor in there: the namespace's init, or a process that entered it. */
    pid_t elder_pid;
    uint64_t elder_start_ticks;
    bool elder_is_init;
    struct container *container; /* if a runtime put the elder there */
};

struct lineage {
    size_t use_count;
    size_t depth;
    struct lineage_level levels[]; /* the outermost first */
};

/* Returns 0, or a negative errno if the kernel does not say where the process is. */
int lineage_read(pid_t pid, struct lineage **lineage);

/* With that many empty levels. */
struct lineage *lineage_new(size_t depth);

struct lineage *lineage_hold(struct lineage *lineage);
void lineage_drop(struct lineage *lineage);

/* For when the process has ended. Its namespaces' inodes may then go to new ones. */
void lineage_end(struct lineage *lineage);

/* The pid by which the viewer knows the process that tcmd knows as `pid`, or 0 if it is outside the
 * viewer's namespace. */
uint32_t lineage_pid_for(const struct lineage *viewer, const struct lineage *process, pid_t pid);
