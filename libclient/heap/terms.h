/* The heap's vocabulary, and the constants that go with it.
 *
 *   page     8 KiB of address space, whatever the kernel's page size is
 *   span     a run of pages with one descriptor: free, one block, or cut into objects
 *   object   an allocation of up to 256 KiB, rounded up to its size class; it has no header
 *   block    a larger allocation, which has a span to itself
 *   batch    objects of one class that move between two tiers at once
 *   shard    a set of transfer caches and central lists, and a page pool. Each thread draws from
 *            one shard, and objects go home to the shard of their span. So threads share no locks
 *            or cache lines unless they share data, and a consumer's frees reach its producer.
 *   share    the part of the thread-cache budget that one cache has claimed
 *   reserve  address space that is mapped, reads as zero and takes no memory
 *   commit   to move pages from the reserve into the heap; release is the reverse
 *
 * The tiers, top down: thread cache, transfer cache, central list, page heap, reserve.
 *
 * Lock order: housekeeping < cache registry < one thread cache < transfer cache < central list <
 * a turn to grow < mappings < page pool < object pool. Whoever holds a later one also holds one of
 * the first three, so those are all that a fork has to take. */
#pragma once

#include "libclient/os/compiler.h"

#define KIBIBYTES(count) ((size_t)(count) << 10)
#define MEBIBYTES(count) ((size_t)(count) << 20)

enum {
    PAGE_SHIFT = 13,
    ADDRESS_BITS = 48,
    MIN_ALIGNMENT = 16,
    MAX_SHARD_COUNT = 64, /* sets of shards are 64-bit masks */
};

#define PAGE_BYTES ((size_t)1 << PAGE_SHIFT)
#define MAX_OBJECT_BYTES KIBIBYTES(256)
/* From here on, a block is apt to be either a table that lives for ever or mostly untouched. */
#define VERY_LARGE_BYTES MEBIBYTES(32)
/* No larger request can succeed, and sums of a few such sizes cannot overflow. */
#define MAX_BLOCK_BYTES ((size_t)1 << (ADDRESS_BITS - 1))

static inline size_t pages_for(size_t bytes)
{
    return (bytes + PAGE_BYTES - 1) >> PAGE_SHIFT;
}
