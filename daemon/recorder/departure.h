/* Judges how a process ended, from what tcmd and the kernel know. Pure. */
#pragma once

#include "common/incident.h"
#include "daemon/host/fate.h"

enum {
    /* The end of a smaller process is no incident. */
    DEPARTURE_NOTABLE_BYTES = 64 << 20
};

struct evidence {
    bool skipped_exit; /* its window says so. One that has no window says nothing */
    bool has_new_failure;
    bool kernel_has_killed; /* somebody in its cgroup, just now, for lack of memory */
    uint64_t heap_bytes;
    uint64_t inherited_bytes;
    uint64_t rss_bytes;
};

/* False if no fate could make an incident of it. */
bool departure_is_notable(const struct evidence *evidence);

/* Returns the kind of incident, or 0 for none. */
enum incident_kind departure_judge(const struct evidence *evidence, struct fate fate);
