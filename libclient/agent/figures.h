/* The latest census, which is what the window shows and what earns a thread for idle memory. The
 * agent takes it; without one, slow paths keep it close to the truth, since any of them may be the
 * last before a long sleep.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include "libclient/os/compiler.h"
#include "proto/stats.h"

/* For the end of a slow path in a process with no agent. It waits for no lock. */
void figures_keep_up(int64_t now_ms);

/* Takes a census. `stats` may be NULL. The details are the size classes and the threads. */
void figures_take(uint64_t stats[STAT_COUNT], bool with_details);
/* The same with details, under the housekeeping lock. A young child may make do with less. */
void figures_take_locked(void);

/* The caches, and the free pages and free space between objects that are new since
 * figures_release_and_settle. */
size_t figures_idle_bytes(void);

/* Releases all that it can. What is left no longer counts as idle. */
void figures_release_and_settle(void);

void figures_after_fork_in_child(void);
