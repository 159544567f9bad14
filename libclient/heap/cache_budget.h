/* The budget of all thread caches, and the shares that they claim of it.
 *
 * Threads: any; there is no lock. The cache registry sets the terms and recalls shares. */
#pragma once

#include "libclient/heap/terms.h"

/* Adds up to wanted_bytes to a share that is share_bytes now. Returns what it added. */
size_t cache_budget_claim(size_t share_bytes, size_t wanted_bytes);
void cache_budget_return(size_t bytes);

/* max_total_thread_cache_bytes; or more, if nobody has set that and many threads are busy. */
size_t cache_budget_bytes(void);
size_t cache_budget_claimed_bytes(void);

/* The most that one cache may claim now. */
size_t cache_budget_max_share(void);

/* True if the budget has refused a claim since the terms were last set. */
bool cache_budget_is_short(void);

/* busy_count threads have been working for a while, and justify a larger default. If they are
 * contending, active_count threads divide the budget evenly. */
void cache_budget_set_terms(size_t busy_count, size_t active_count);
