#include "proto/stats.h"

#include <errno.h>
#include <string.h>

const struct stat_spec stat_specs[STAT_COUNT] = {
#define X(id, ...) [STAT_##id] = {__VA_ARGS__},
    STAT_TABLE(X)
#undef X
};

int stat_find(const char *name)
{
    for (int id = 0; id < STAT_COUNT; id++)
        if (strcmp(name, stat_specs[id].name) == 0)
            return id;
    return -ENOENT;
}

uint64_t stat_heap_bytes(const uint64_t stats[STAT_COUNT])
{
    uint64_t heap_bytes = 0;
    for (int id = 0; id < STAT_COUNT; id++)
        if (stat_specs[id].kind == STAT_KIND_TIER)
            heap_bytes += stats[id];
    return heap_bytes;
}
