/* Sampling that is on only while a `tcmctl profile --seconds` keeps asking for it. The process
 * itself restores the old setting, so that holds when tcmctl or tcmd is killed, and in a forked
 * child too. Meanwhile the interval shows as the operator's.
 *
 * Threads: whoever is on duty (agent.c). */
#pragma once

#include "libclient/heap/settings.h"

/* Starts, renews or, with 0, ends a hold. False if too many others are in place. */
bool sampling_hold_set(uint64_t token, uint32_t duration_ms);

/* Ends the holds that have lapsed. Returns when to call again, or INT64_MAX. */
int64_t sampling_hold_expire(int64_t now_ms);

/* Whether it is time for that. Any thread may call. */
bool sampling_hold_has_lapsed(int64_t now_ms);

/* If the operator sets or unsets the interval during a hold, that stays afterwards. */
void sampling_hold_yield_to(const struct settings_change *change);
