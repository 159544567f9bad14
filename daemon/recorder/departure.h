/* Judges how a process ended. Its picture is taken at once, while tcmd still has its window. The
 * verdict waits a moment, since the kernel may tell the status only once the process is reaped. */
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

/* Returns the kind of incident, or 0 for none. Pure. */
enum incident_kind departure_judge(const struct evidence *evidence, struct fate fate);
