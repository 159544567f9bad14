/* Reads the kernel's figures for the host's memory and for a cgroup's, in v1 or v2. */
#pragma once

#include "daemon/host/cgroup_mount.h"

#include <stdint.h>

struct memory_reading {
    uint64_t used_bytes;    /* without what the kernel can reclaim by itself */
    uint64_t limit_bytes;   /* 0 for no limit */
    uint64_t charged_bytes; /* of a cgroup: with all of that */
    double stall_percent;   /* of the last 10 s, in which some task waited for memory */
};

/* The limit is 0 if there is none below host_bytes; nothing else is read then. */
struct memory_reading memory_files_read_cgroup(const struct cgroup_mount *mount,
                                               const char *directory, uint64_t host_bytes);

struct memory_reading memory_files_read_host(void);

/* How many processes the kernel has killed for lack of memory, in a cgroup or, for NULL, on the
 * host. False if it does not say. */
bool memory_files_read_kills(const struct cgroup_mount *mount, const char *directory,
                             uint64_t *count);

/* The file that holds charged_bytes alone, and is far cheaper to read than the rest. */
const char *memory_files_charge_name(const struct cgroup_mount *mount);
