/* Gathers all that tcmd knows of one process, at one moment, into a message. */
#pragma once

#include "common/ledger_reader.h"
#include "daemon/state/events.h"
#include "daemon/state/registry.h"

struct picture_sources {
    const struct registry *registry;
    const struct events *events;
};

/* The result lies in the arena, shares nothing with the process, and packs into INCIDENT_MAX_BYTES.
 * The process need not be registered. `moment` is that of the profile. */
Tcm__StoredPicture *picture_take(const struct picture_sources *sources, struct process *process,
                                 enum ledger_mark moment, struct arena *arena);
