#include "daemon/host/lineage.h"

#include "common/proc.h"

#include <fcntl.h>
#include <linux/nsfs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

enum {
    /* A chain this long is cut, which only hides the process from its container. */
    MAX_ANCESTOR_COUNT = 128,
    FILE_BYTES = 8192,
};

struct relative {
    pid_t pid;
    struct proc_stat stat;
    int depth; /* negative if unknown */
    uint32_t pids[PROC_MAX_PID_DEPTH + 1];
};

static struct relative read_relative(pid_t pid)
{
    struct relative relative = {.pid = pid};
    relative.depth = proc_read_pids(pid, relative.pids);
    proc_read_stat(pid, &relative.stat);
    return relative;
}

/* One that started after its child has only the dead parent's pid. */
static struct relative read_parent(const struct relative *child)
{
    struct relative parent = read_relative(child->stat.parent_pid);
    if (!parent.stat.parent_pid || parent.stat.start_ticks > child->stat.start_ticks)
        parent.depth = parent.depth == 0 ? 0 : -1;
    return parent;
}

static struct container *read_container(pid_t pid)
{
    char content[FILE_BYTES];
    proc_read(content, sizeof content, "/proc/%d/cgroup", pid);
    return container_of_cgroup(proc_parse_cgroups(content).memory ?: "");
}

/* A runtime puts what it starts in a container into that container's pid namespace. */
static struct container *container_entered(const struct relative *elder,
                                           const struct relative *parent)
{
    struct container *container = read_container(elder->pid);
    CLEANUP(cleanup_free) struct container *parents = read_container(parent->pid);
    if (!container_is_same(container, parents))
        return container;
    free(container);
    return NULL;
}

static void find_elders(struct lineage *lineage, struct relative elder)
{
    struct relative parent = read_parent(&elder);
    size_t step_count = 0;
    for (int depth = (int)lineage->depth; depth > 0; depth--) {
        for (; parent.depth >= depth && step_count < MAX_ANCESTOR_COUNT; step_count++) {
            elder = parent;
            parent = read_parent(&elder);
        }
        struct lineage_level *level = &lineage->levels[depth - 1];
        level->elder_pid = elder.pid;
        level->elder_start_ticks = elder.stat.start_ticks;
        level->elder_is_init = elder.pids[depth] == 1;
        if (parent.depth == depth - 1)
            level->container = container_entered(&elder, &parent);
    }
}

static void find_inodes(struct lineage *lineage, pid_t pid)
{
    CLEANUP(cleanup_close) int fd = proc_open((uint32_t)pid, "ns/pid", O_RDONLY);
    struct stat status;
    for (size_t i = lineage->depth; i-- > 0 && fd >= 0 && fstat(fd, &status) == 0;) {
        lineage->levels[i].inode = status.st_ino;
        int inner = fd;
        fd = ioctl(inner, NS_GET_PARENT);
        close(inner);
    }
}

struct lineage *lineage_new(size_t depth)
{
    struct lineage *lineage = must(calloc(1, sizeof *lineage + depth * sizeof *lineage->levels));
    lineage->use_count = 1;
    lineage->depth = depth;
    return lineage;
}

int lineage_read(pid_t pid, struct lineage **lineage)
{
    *lineage = NULL;
    struct relative self = {.pid = pid};
    self.depth = proc_read_pids(pid, self.pids);
    if (self.depth <= 0)
        return self.depth;
    proc_read_stat(pid, &self.stat);
    size_t depth = (size_t)self.depth;
    struct lineage *read = lineage_new(depth);
    for (size_t i = 0; i < depth; i++)
        read->levels[i].pid = self.pids[i + 1];
    find_elders(read, self);
    find_inodes(read, pid);
    *lineage = read;
    return 0;
}

struct lineage *lineage_hold(struct lineage *lineage)
{
    if (lineage)
        lineage->use_count++;
    return lineage;
}

void lineage_drop(struct lineage *lineage)
{
    if (!lineage || --lineage->use_count > 0)
        return;
    for (size_t i = 0; i < lineage->depth; i++)
        free(lineage->levels[i].container);
    free(lineage);
}

void lineage_end(struct lineage *lineage)
{
    for (size_t i = 0; lineage && i < lineage->depth; i++)
        lineage->levels[i].inode = 0;
}

static bool is_same_namespace(const struct lineage_level *left, const struct lineage_level *right)
{
    if (left->inode && right->inode)
        return left->inode == right->inode;
    if (left->elder_pid == right->elder_pid && left->elder_start_ticks == right->elder_start_ticks)
        return true;
    return !(left->elder_is_init && right->elder_is_init) &&
           container_is_same(left->container, right->container);
}

uint32_t lineage_pid_for(const struct lineage *viewer, const struct lineage *process, pid_t pid)
{
    if (!viewer)
        return (uint32_t)pid;
    if (!process || process->depth < viewer->depth)
        return 0;
    const struct lineage_level *level = &process->levels[viewer->depth - 1];
    return is_same_namespace(&viewer->levels[viewer->depth - 1], level) ? level->pid : 0;
}
