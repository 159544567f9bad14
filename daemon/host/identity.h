/* What the kernel says of a process. Its name, user and cgroup can all change while it runs.
 *
 * Only /proc files that anyone may read are needed, and none that waits for the process's memory
 * lock, so tcmd needs no privilege and a stuck process cannot hold it up. */
#pragma once

#include "daemon/host/lineage.h"

struct identity {
    pid_t pid;
    uint64_t start_ticks; /* tells a reused pid from the old one; 0 if /proc hides the process */
    uid_t uid;            /* effective */
    uid_t owner;          /* who may tune it: root while it is set-uid or set-gid */
    uint64_t rss_bytes;
    bool is_exiting; /* its main thread */
    char name[16];
    char *unit;                  /* NULL outside systemd */
    char *cgroup;                /* its place in the memory controller's hierarchy, or NULL */
    struct container *container; /* or NULL */
    struct lineage *lineage;
};

/* For the process that connected as this user. Returns 0, or -ESRCH if the pid is no longer that
 * user's process. Either way the identity must be freed. */
int identity_init(struct identity *identity, pid_t pid, uid_t uid);

/* Returns 1 if the name, user or cgroup changed, 0 if not, or -ESRCH if the process has ended. */
int identity_refresh(struct identity *identity);

/* Only that part of identity_refresh, which is cheaper. */
void identity_read_rss(struct identity *identity);

void identity_free(struct identity *identity);

/* Sets unit, cgroup and container from the text of /proc/PID/cgroup. True if any changed. */
bool identity_set_cgroups(struct identity *identity, const char *content);
