/* An allocation of the checking variant: a sealed header, the program's bytes, and a guard pattern
 * up to the end of what the heap gave. Whatever is found wrong aborts with a message.
 *
 * Threads: any, holding no lock of the heap. Nothing here has a lock of its own. */
#pragma once

#include "libclient/os/compiler.h"

/* Room to add to a request. `alignment` is a power of two, or 0. */
size_t guarded_overhead_bytes(size_t alignment);

/* Lays an allocation out in memory of the heap, and returns the program's pointer. */
void *guarded_make(void *memory, size_t memory_bytes, size_t alignment, size_t bytes);

/* Checks that this is a live allocation with its header and guard intact, and returns its size. */
size_t guarded_check_live(const void *pointer);

/* Checks likewise, marks it as freed, and fills it with a pattern. Returns its size. */
size_t guarded_retire(void *pointer);

/* Only marks a live allocation as freed. */
void guarded_unseal(void *pointer);

/* A live allocation's memory, if it has no more than the usual alignment; else NULL. */
void *guarded_plain_memory(const void *pointer);

/* Checks that a retired allocation has not been written to, and returns its memory. */
void *guarded_check_retired(const void *pointer);
