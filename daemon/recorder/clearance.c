#include "daemon/recorder/clearance.h"

#include "common/proc.h"

#include <string.h>

static char *boot_id(void)
{
    static char id[40];
    if (!*id)
        proc_read(id, sizeof id, "/proc/sys/kernel/random/boot_id");
    return id;
}

Tcm__Clearance *clearance_of(const struct identity *identity, struct arena *arena)
{
    Tcm__Clearance *clearance = ARENA_MESSAGE(arena, Tcm__Clearance, tcm__clearance);
    MESSAGE_SET(*clearance, owner, identity->owner);
    if (!identity->lineage)
        return clearance;
    clearance->boot_id = boot_id();
    clearance->n_levels = identity->lineage->depth;
    clearance->levels = ARENA_ARRAY(arena, Tcm__Level *, clearance->n_levels);
    for (size_t i = 0; i < clearance->n_levels; i++) {
        const struct lineage_level *from = &identity->lineage->levels[i];
        Tcm__Level *level = clearance->levels[i] = ARENA_MESSAGE(arena, Tcm__Level, tcm__level);
        MESSAGE_SET(*level, pid, from->pid);
        MESSAGE_SET(*level, elder_pid, (uint32_t)from->elder_pid);
        MESSAGE_SET(*level, elder_start_ticks, from->elder_start_ticks);
        MESSAGE_SET(*level, elder_is_init, from->elder_is_init);
        level->container_cgroup = from->container ? from->container->cgroup : NULL;
    }
    return clearance;
}

/* A namespace's inode may have gone to another since, so it is not kept. */
static struct lineage *lineage_of(const Tcm__Clearance *clearance)
{
    struct lineage *lineage = lineage_new(clearance->n_levels);
    for (size_t i = 0; i < clearance->n_levels; i++) {
        const Tcm__Level *level = clearance->levels[i];
        lineage->levels[i] = (struct lineage_level){
            .pid = level->pid,
            .elder_pid = (pid_t)level->elder_pid,
            .elder_start_ticks = level->elder_start_ticks,
            .elder_is_init = level->elder_is_init,
            .container = container_of_cgroup(level->container_cgroup ?: ""),
        };
    }
    return lineage;
}

uint32_t clearance_pid_for(const Tcm__Clearance *clearance, uint32_t pid, const struct asker *asker)
{
    if (!access_allows(&asker->peer->credentials, clearance ? clearance->owner : geteuid()))
        return 0;
    if (!asker->lineage)
        return pid;
    /* No namespace outlives a boot, but pids and start times come again. */
    if (!clearance || !clearance->boot_id || strcmp(clearance->boot_id, boot_id()) != 0)
        return 0;
    struct lineage *lineage = lineage_of(clearance);
    uint32_t own_pid = lineage_pid_for(asker->lineage, lineage, (pid_t)pid);
    lineage_drop(lineage);
    return own_pid;
}

static void censor_cgroup(const Tcm__StoredPicture *stored, const struct asker *asker)
{
    Tcm__Cgroup *cgroup = stored->picture->cgroup;
    size_t kept_count = 0;
    for (size_t i = 0; i < MIN(cgroup->n_neighbours, stored->n_neighbour_clearances); i++) {
        Tcm__Neighbour *neighbour = cgroup->neighbours[i];
        neighbour->pid = clearance_pid_for(stored->neighbour_clearances[i], neighbour->pid, asker);
        if (neighbour->pid)
            cgroup->neighbours[kept_count++] = neighbour;
    }
    cgroup->n_neighbours = kept_count;
    if (asker->lineage)
        cgroup->path = NULL;
}

void clearance_censor(Tcm__StoredPicture *stored, const struct asker *asker, uint32_t pid)
{
    Tcm__Picture *picture = stored->picture;
    picture->process->pid = pid;
    if (picture->incident)
        picture->incident->pid = pid;
    for (size_t i = 0; i < picture->n_events; i++)
        picture->events[i]->pid = pid;
    if (picture->cgroup)
        censor_cgroup(stored, asker);
}
