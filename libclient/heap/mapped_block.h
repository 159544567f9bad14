/* Blocks that have a mapping of their own. They are zero when new, grow without being copied, and
 * give back everything when freed: memory, address space, commit charge and the program's advice.
 *
 * They are not in the page map, whose nodes could not be promised wherever mremap puts them.
 * Threads: any, holding no page pool. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/os/lock.h"

/* Look-ups take only this lock, so a fork must hold it too. */
extern HIDDEN struct lock mapped_block_lock;

/* NULL at the hard limit, if the kernel refuses, or if there are too many such blocks. */
struct span *mapped_block_allocate(size_t page_count, size_t alignment, bool wants_huge_pages);
void mapped_block_free(struct span *span);

/* The block may move. False, with nothing changed, if that cannot be done. */
bool mapped_block_resize(struct span *span, size_t page_count);

/* Any address: the mapped block that holds it, or NULL. */
struct span *mapped_block_containing(uintptr_t address);

size_t mapped_block_count(void);
