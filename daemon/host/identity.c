#include "daemon/host/identity.h"

#include "common/proc.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

enum {
    MAX_UNIT_LENGTH = 255,
    FILE_BYTES = 8192,
};

static int read_stat(struct identity *identity)
{
    struct proc_stat stat;
    if (proc_read_stat(identity->pid, &stat) < 0)
        return kill(identity->pid, 0) < 0 && errno == ESRCH ? -ESRCH : 0;
    if (identity->start_ticks != 0 && identity->start_ticks != stat.start_ticks)
        return -ESRCH;
    identity->start_ticks = stat.start_ticks;
    identity->is_exiting = stat.is_exiting;
    /* A process that is ending shows none. */
    identity->rss_bytes = stat.rss_bytes ?: identity->rss_bytes;
    copy_string(identity->name, sizeof identity->name, stat.name);
    return 0;
}

/* Returns true if the real, effective and saved ids on that line are one and the same. */
static bool read_ids(const char *content, const char *key, unsigned *effective)
{
    const char *field = proc_field(content, key);
    unsigned real, saved;
    return field && sscanf(field, "%u %u %u", &real, effective, &saved) == 3 &&
           real == *effective && saved == *effective;
}

static void read_owner(struct identity *identity)
{
    char content[FILE_BYTES];
    if (proc_read(content, sizeof content, "/proc/%d/status", identity->pid) < 0)
        return;
    gid_t gid;
    bool is_plain = read_ids(content, "Uid:", &identity->uid) && read_ids(content, "Gid:", &gid);
    identity->owner = is_plain ? identity->uid : 0;
}

static bool ends_with(const char *string, size_t length, const char *suffix)
{
    size_t suffix_length = strlen(suffix);
    return length > suffix_length &&
           memcmp(string + length - suffix_length, suffix, suffix_length) == 0;
}

/* The first unit below the slices. Whatever lies deeper was named by that unit, not by systemd. */
static char *unit_of(const char *path)
{
    while (path && *path == '/') {
        size_t length = strcspn(++path, "/");
        if (length <= MAX_UNIT_LENGTH &&
            (ends_with(path, length, ".service") || ends_with(path, length, ".scope")))
            return must(strndup(path, length));
        /* The path begins with those steps if tcmd has a cgroup namespace of its own. */
        bool goes_on = ends_with(path, length, ".slice") || strncmp(path, "../", 3) == 0;
        path = goes_on ? path + length : NULL;
    }
    return NULL;
}

/* Takes `fresh`. Returns true if it differs from what was there. */
static bool replace(char **string, char *fresh)
{
    bool same = *string && fresh ? strcmp(*string, fresh) == 0 : *string == fresh;
    free(*string);
    *string = fresh;
    return !same;
}

bool identity_set_cgroups(struct identity *identity, const char *content)
{
    CLEANUP(cleanup_free) char *copy = must(strdup(content));
    struct proc_cgroups cgroups = proc_parse_cgroups(copy);
    bool unit_changed = replace(&identity->unit, unit_of(cgroups.systemd));
    if (!replace(&identity->cgroup, cgroups.memory ? must(strdup(cgroups.memory)) : NULL))
        return unit_changed;
    struct container *container = container_of_cgroup(cgroups.memory ? cgroups.memory : "");
    if (container_is_same(container, identity->container)) {
        container->names = identity->container->names;
        container->is_nameless = identity->container->is_nameless;
    }
    free(identity->container);
    identity->container = container;
    return true;
}

int identity_refresh(struct identity *identity)
{
    struct identity before = *identity;
    char content[FILE_BYTES];
    bool has_cgroups = proc_read(content, sizeof content, "/proc/%d/cgroup", identity->pid) == 0;
    read_owner(identity);
    /* Last, so that the start time vouches for all that was read before it. */
    if (read_stat(identity) < 0) {
        identity->owner = 0;
        return -ESRCH;
    }
    /* In v1, a process that is ending seems to be in the root cgroup. */
    bool moved = has_cgroups && !(identity->is_exiting && identity->cgroup) &&
                 identity_set_cgroups(identity, content);
    return moved || identity->uid != before.uid || strcmp(identity->name, before.name) != 0;
}

/* The root of its user namespace, as tcmd knows that user: who may have become any user in there.
 */
static uid_t root_of(pid_t pid)
{
    char content[FILE_BYTES];
    proc_read(content, sizeof content, "/proc/%d/uid_map", pid);
    unsigned inside, outside;
    for (char *rest = content, *line; (line = strsep(&rest, "\n"));)
        if (sscanf(line, "%u %u", &inside, &outside) == 2 && inside == 0)
            return outside;
    return 0;
}

int identity_init(struct identity *identity, pid_t pid, uid_t uid)
{
    *identity = (struct identity){.pid = pid, .uid = uid, .owner = uid, .name = "?"};
    if (identity_refresh(identity) < 0)
        return -ESRCH;
    lineage_read(pid, &identity->lineage);
    if (identity->lineage && read_stat(identity) < 0)
        return -ESRCH;
    /* A user can hold a connection until its pid goes to somebody else's process. */
    return uid == 0 || identity->uid == uid || root_of(pid) == uid ? 0 : -ESRCH;
}

void identity_read_rss(struct identity *identity)
{
    char content[128];
    proc_read(content, sizeof content, "/proc/%d/statm", identity->pid);
    const char *second = strchr(content, ' ');
    uint64_t page_count = second ? strtoull(second, NULL, 10) : 0;
    identity->rss_bytes = page_count * (uint64_t)getpagesize() ?: identity->rss_bytes;
}

void identity_free(struct identity *identity)
{
    free(identity->unit);
    free(identity->cgroup);
    free(identity->container);
    lineage_end(identity->lineage);
    lineage_drop(identity->lineage);
}
