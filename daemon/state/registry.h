/* The registered processes, in order of pid. It does not own them. Zeroed, it is empty. */
#pragma once

#include "daemon/state/process.h"

struct registry {
    struct process **processes;
    size_t count;
    size_t capacity;
};

/* No process of that pid may be there. */
void registry_add(struct registry *registry, struct process *process);
void registry_remove(struct registry *registry, const struct process *process);
struct process *registry_find(const struct registry *registry, uint32_t pid);

/* The sum of each statistic that is not a counter. Counters read as 0. */
void registry_sum(const struct registry *registry, uint64_t totals[STAT_COUNT]);

void registry_free(struct registry *registry);
