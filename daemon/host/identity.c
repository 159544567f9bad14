#include "daemon/host/identity.h"

#include "common/proc.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

enum {
    /* proc(5) numbers the fields of /proc/PID/stat from 1; the name is the second. */
    NAME_FIELD = 2,
    START_TIME_FIELD = 22,
    RSS_FIELD = 24,
    MAX_UNIT_LENGTH = 255,
    FILE_BYTES = 8192,
};

static uint64_t stat_field(const char *name_end, int field)
{
    const char *next = name_end;
    for (int i = NAME_FIELD; next && i < field; i++)
        next = strchr(next + 1, ' ');
    return next ? strtoull(next, NULL, 10) : 0;
}

static int read_stat(struct identity *identity)
{
    char content[FILE_BYTES];
    int error = proc_read(content, sizeof content, "/proc/%d/stat", identity->pid);
    char *name = strchr(content, '(');
    char *name_end = strrchr(content, ')');
    if (error < 0 || !name || !name_end)
        return kill(identity->pid, 0) < 0 && errno == ESRCH ? -ESRCH : 0;

    uint64_t start_ticks = stat_field(name_end, START_TIME_FIELD);
    if (identity->start_ticks != 0 && identity->start_ticks != start_ticks)
        return -ESRCH;
    identity->start_ticks = start_ticks;
    identity->rss_bytes = stat_field(name_end, RSS_FIELD) * (uint64_t)getpagesize();
    *name_end = '\0';
    copy_string(identity->name, sizeof identity->name, name + 1);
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
        path = ends_with(path, length, ".slice") ? path + length : NULL;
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

static bool lists_controller(char *controllers, const char *wanted)
{
    for (const char *name; (name = strsep(&controllers, ","));)
        if (strcmp(name, wanted) == 0)
            return true;
    return false;
}

bool identity_set_cgroups(struct identity *identity, const char *content)
{
    const char *unified = NULL, *memory = NULL, *systemd = NULL;
    CLEANUP(cleanup_free) char *copy = must(strdup(content));
    for (char *rest = copy, *path; (path = strsep(&rest, "\n"));) {
        strsep(&path, ":");
        char *controllers = strsep(&path, ":");
        if (!path)
            continue;
        if (*controllers == '\0')
            unified = path;
        else if (strcmp(controllers, "name=systemd") == 0)
            systemd = path;
        else if (lists_controller(controllers, "memory"))
            memory = path;
    }
    memory = memory ? memory : unified;
    bool unit_changed = replace(&identity->unit, unit_of(systemd ? systemd : unified));
    return replace(&identity->cgroup, memory ? must(strdup(memory)) : NULL) || unit_changed;
}

int identity_refresh(struct identity *identity)
{
    struct identity before = *identity;
    char content[FILE_BYTES];
    bool moved = proc_read(content, sizeof content, "/proc/%d/cgroup", identity->pid) == 0 &&
                 identity_set_cgroups(identity, content);
    read_owner(identity);
    /* Last, so that the start time vouches for all that was read before it. */
    if (read_stat(identity) < 0) {
        identity->owner = 0;
        return -ESRCH;
    }
    return moved || identity->uid != before.uid || strcmp(identity->name, before.name) != 0;
}

int identity_init(struct identity *identity, pid_t pid, uid_t uid)
{
    *identity = (struct identity){.pid = pid, .uid = uid, .owner = uid, .name = "?"};
    if (identity_refresh(identity) < 0)
        return -ESRCH;
    /* A user can hold a connection until its pid goes to somebody else's process. */
    return uid == 0 || identity->uid == uid ? 0 : -ESRCH;
}

void identity_read_rss(struct identity *identity)
{
    char content[128];
    proc_read(content, sizeof content, "/proc/%d/statm", identity->pid);
    const char *second = strchr(content, ' ');
    if (second)
        identity->rss_bytes = (uint64_t)strtoull(second, NULL, 10) * (uint64_t)getpagesize();
}

void identity_free(struct identity *identity)
{
    free(identity->unit);
    free(identity->cgroup);
}
