/* Reads the kernel's figures for the host's memory and for a cgroup's, in v1 or v2. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct memory_reading {
    uint64_t used_bytes;  /* without what the kernel can reclaim by itself */
    uint64_t limit_bytes; /* 0 for no limit */
    double stall_percent; /* of the last 10 s, in which some task waited for memory */
};

/* Where the memory controller is mounted. */
struct cgroup_mount {
    char directory[256]; /* empty if nowhere */
    char root[256];      /* the cgroup that appears there */
    bool is_v1;
};

/* From the text of /proc/self/mountinfo, which may be NULL. */
struct cgroup_mount memory_files_find_mount(FILE *mountinfo);

/* The directory of the cgroup that /proc/PID/cgroup calls `path`, for the caller to free. NULL if
 * the mount does not show it. */
char *memory_files_directory(const struct cgroup_mount *mount, const char *path);

/* The limit is 0 if there is none below host_bytes; nothing else is read then. */
struct memory_reading memory_files_read_cgroup(const struct cgroup_mount *mount,
                                               const char *directory, uint64_t host_bytes);

struct memory_reading memory_files_read_host(void);
