/* Where the memory controller is mounted, and so where a process's cgroup is. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

struct cgroup_mount {
    char directory[256]; /* empty if nowhere */
    char root[256];      /* the cgroup that appears there */
    bool is_v1;
    /* If the mount reaches above our cgroup namespace: that namespace's root, below `directory`. */
    char own_root[1024];
};

/* From the text of /proc/self/mountinfo, which may be NULL. It takes the one that shows the most.
 */
struct cgroup_mount cgroup_mount_find(FILE *mountinfo);

/* Sets own_root where that is needed, by looking for our pid. `own_path` is our cgroup. */
void cgroup_mount_find_own_root(struct cgroup_mount *mount, const char *own_path);

/* The directory of the cgroup that /proc/PID/cgroup calls `path`, for the caller to free. NULL if
 * the mount does not show it. */
char *cgroup_mount_directory(const struct cgroup_mount *mount, const char *path);
