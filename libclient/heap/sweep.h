/* The cure for fragmentation: goes through the central lists, counts the pages that only free
 * objects touch, and hollows them. A list that nobody has used since its last survey costs nothing.
 *
 * Threads: all but sweep_releasable_bytes need the housekeeping lock. */
#pragma once

#include "libclient/heap/terms.h"

/* Does some of the timed work: a round every half of delay_ms, or less often if rounds are long. It
 * hollows the spans that nothing has been taken from for delay_ms, in the lists where that wins
 * enough to be worth splitting huge pages. Returns true if the round needs more than max_span_count
 * visits, and is not over. */
bool sweep_by_time(int64_t now_ms, int64_t delay_ms, size_t max_span_count);

/* For a heap that is growing while much of it is free between objects: does some of a round that
 * hollows the sparse lists now, rather than raise the peak. The result is as above. */
bool sweep_for_growth(size_t max_span_count);

/* Hollows all that can be. */
void sweep_all(void);

/* Brings sweep_releasable_bytes up to date. */
void sweep_count(void);

/* False for a while after a long sweep_all or sweep_count, so that a caller who repeats them spends
 * a small part of its time there. */
bool sweep_is_rested(int64_t now_ms);

/* What sweep_all would release, as of each list's last survey. */
size_t sweep_releasable_bytes(void);
