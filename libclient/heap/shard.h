/* Which threads draw from which shard (terms.h says what a shard is).
 *
 * Threads: join and leave need the cache registry's lock; the rest may be read by anyone. */
#pragma once

#include "libclient/heap/terms.h"

/* Call before shard_join, with no lock held. The number of shards follows all the CPUs that the
 * threads may run on, so a server that pins one thread to each gets enough. */
void shard_note_cpus(void);

/* Picks the shard with the fewest threads. */
size_t shard_join(void);
void shard_leave(size_t shard);

/* True if it has exactly one thread. */
bool shard_is_private(size_t shard);

extern HIDDEN _Atomic size_t shard_highest_used;

/* Only the shards below this have ever been used. At least 1. */
static inline size_t shard_used_count(void)
{
    return load_relaxed(shard_highest_used) + 1;
}

/* The used shards that have no thread now. */
uint64_t shard_vacant_mask(void);
