/* Blocks, and the choice between the page heap and a mapping of its own for each.
 *
 * The page heap reuses pages without faults, but keeps them for a while and must copy to grow. So a
 * size goes there once the program has shown that it frees blocks so large, as in glibc; until then
 * it is mapped, unless free pages are at hand. A giant is mapped, unless the program keeps filling,
 * freeing and asking again for one of the same size. A block that should have been mapped, and
 * could not be, is at least released as soon as it is freed. Threads: any, inside a slow path. */
#pragma once

#include "libclient/heap/span.h"

/* NULL if there is no memory. `alignment` is a power of two, or 0. */
struct span *block_allocate(size_t shard, size_t page_count, size_t alignment, int64_t now_ms);
void block_free(struct span *span, int64_t now_ms);

/* Resizes a block without copying it, which may change its start. False, with nothing changed, if
 * that cannot be done, or if it would do better in a new place and `insists` is false. */
bool block_resize(struct span *span, size_t page_count, bool insists);

/* Any address: the block that starts there, or NULL. */
struct span *block_at(uintptr_t address);
