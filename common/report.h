/* Reads the statistics of a Report, whose sender may be older or newer than we are, or lying. */
#pragma once

#include "proto/stats.h"
#include "proto/tcm.pb-c.h"

/* Sets an optional number or flag of a message. */
#define MESSAGE_SET(message, field, value) ((message).has_##field = 1, (message).field = (value))

/* More than any address space holds, and small enough that a host's sum cannot overflow. */
#define REPORT_MAX_BYTES ((uint64_t)1 << 47)

/* What the report lacks reads as 0, and so does all of a NULL report. Every value fits an int64_t,
 * and all but the counters are at most REPORT_MAX_BYTES. */
void report_read_stats(const Tcm__Report *report, uint64_t stats[STAT_COUNT]);

/* Idle memory: what the allocator could give back without the program's help. */
uint64_t report_idle_bytes(const uint64_t stats[STAT_COUNT]);

/* The part of RSS that cannot be the allocator's. */
uint64_t report_outside_bytes(const uint64_t stats[STAT_COUNT]);

/* Returns NULL if the report does not hold that tunable. */
const Tcm__Tunable *report_find_tunable(const Tcm__Report *report, const char *name);
