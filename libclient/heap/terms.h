/* The heap's vocabulary, and the constants that go with it.
 *
 *   page     8 KiB of address space, whatever the kernel's page size is
 *   span     a run of pages with one descriptor: free, one block, or cut into objects
 *   object   an allocation of up to 256 KiB, rounded up to its size class; it has no header
 *   block    a larger allocation, which has a span to itself. It comes from the page heap, or is a
 *            mapped block, with a mapping of its own. One of 32 MiB or more is a giant
 *   batch    objects of one class that move between two tiers at once
 *   shard    a set of transfer caches and central lists, and a page pool. Each thread draws from
 *            one shard, and objects go home to the shard of their span. So threads share no locks
 *            or cache lines unless they share data, and a consumer's frees reach its producer.
 *   share    the part of the thread-cache budget that one cache has claimed
 *   reserve  address space that is mapped, reads as zero and takes no memory
 *   commit   to move pages from the reserve into the heap; release is the reverse
 *   hollow   of a kernel page in a span of objects: released, since only free objects touch it
 *   footprint  the bytes that the heap has taken and not released, which the limits apply to
 *
 * The tiers, top down: thread cache, transfer cache, central list, page heap, reserve.
 *
 * Lock order: housekeeping < cache registry < one thread cache < transfer cache < central list <
 * page pool < object pool. Whoever holds a later one also holds one of the first three, so a fork
 * waits for those alone. No system call is made under a lock that another thread's malloc needs. */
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
#define MIN_GIANT_BYTES MEBIBYTES(32)
/* The unit in which memory is examined and hollowed, if the kernel's pages are no larger. */
#define SMALL_PAGE_BYTES KIBIBYTES(4)
/* No larger request can succeed, and sums of a few such sizes cannot overflow. */
#define MAX_BLOCK_BYTES ((size_t)1 << (ADDRESS_BITS - 1))

static inline size_t pages_for(size_t bytes)
{
    return (bytes + PAGE_BYTES - 1) >> PAGE_SHIFT;
}
