#include "daemon/state/registry.h"

#include "common/basics.h"

#include <string.h>

/* The index of the first process with at least this pid; `count` if there is none. */
static size_t registry_seek(const struct registry *registry, uint64_t pid)
{
    size_t low = 0;
    for (size_t high = registry->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if ((uint64_t)registry->processes[middle]->identity.pid < pid)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct process *registry_find(const struct registry *registry, uint32_t pid)
{
    size_t index = registry_seek(registry, pid);
    if (index == registry->count || (uint32_t)registry->processes[index]->identity.pid != pid)
        return NULL;
    return registry->processes[index];
}

void registry_add(struct registry *registry, struct process *process)
{
    if (registry->count == registry->capacity) {
        registry->capacity = MAX(2 * registry->capacity, 64);
        registry->processes =
            must(reallocarray(registry->processes, registry->capacity, sizeof process));
    }
    size_t index = registry_seek(registry, (uint64_t)process->identity.pid);
    struct process **place = registry->processes + index;
    memmove(place + 1, place, (registry->count++ - index) * sizeof *place);
    *place = process;
}

void registry_remove(struct registry *registry, const struct process *process)
{
    size_t index = registry_seek(registry, (uint64_t)process->identity.pid);
    struct process **place = registry->processes + index;
    memmove(place, place + 1, (--registry->count - index) * sizeof *place);
}

void registry_sum(const struct registry *registry, uint64_t totals[STAT_COUNT])
{
    memset(totals, 0, STAT_COUNT * sizeof *totals);
    for (size_t i = 0; i < registry->count; i++)
        for (int id = 0; id < STAT_COUNT; id++)
            if (stat_specs[id].kind != STAT_KIND_COUNTER)
                totals[id] += registry->processes[i]->stats[id];
}

void registry_free(struct registry *registry)
{
    free(registry->processes);
}
