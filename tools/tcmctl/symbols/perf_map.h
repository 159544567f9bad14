/* The names of generated code, from the /tmp/perf-PID.map that a JIT writes for profilers. Anybody
 * may write to /tmp, so a map counts only if it belongs to the process's user or to root. */
#pragma once

#include "tools/tcmctl/base/containers.h"

struct perf_map {
    VECTOR(struct perf_map_entry) entries;
};

/* Of a living process: in its own root and under its own pid, unless the map is older than it. */
void perf_map_load(struct perf_map *map, uint32_t pid);

/* Of one that has gone: under the sysroot, which may be NULL, or else in our /tmp. */
void perf_map_load_left(struct perf_map *map, uint32_t pid, uint32_t uid, const char *sysroot);

void perf_map_free(struct perf_map *map);

/* The newest name for the address, or NULL. */
const char *perf_map_find(const struct perf_map *map, uint64_t address);
