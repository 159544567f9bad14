/* Who may see what is recorded of a process: those who could see it while it lived. */
#pragma once

#include "common/arena.h"
#include "daemon/state/request.h"

/* Its strings stay the identity's. */
Tcm__Clearance *clearance_of(const struct identity *identity, struct arena *arena);

/* The pid by which the asker would have known the process, or 0 if it may not see it. Without a
 * clearance, only the host's administrators may. */
uint32_t clearance_pid_for(const Tcm__Clearance *clearance, uint32_t pid,
                           const struct asker *asker);

/* Leaves out of the picture what the asker may not see, and puts the asker's pids in it. `pid` is
 * that of the process itself. */
void clearance_censor(Tcm__StoredPicture *stored, const struct asker *asker, uint32_t pid);
