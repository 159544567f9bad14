/* Builds Report messages in static storage, which the next report_begin reuses.
 *
 * Threads: the agent only. */
#pragma once

#include "proto/stats.h"
#include "proto/tcm.pb-c.h"

/* Sets an optional number or flag of a message. */
#define SET(message, field, value) ((message)->has_##field = 1, (message)->field = (value))

/* Takes a census, unless the caller has `stats` from one already. Adds the RSS. */
Tcm__Report *report_begin(const uint64_t stats[STAT_COUNT]);

void report_add_tunables(Tcm__Report *report);
void report_add_size_classes(Tcm__Report *report);
/* With over a thousand threads, those with the largest caches. */
void report_add_threads(Tcm__Report *report);
