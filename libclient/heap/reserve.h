/* The reserve: the page heap's address space that is mapped, zero and not resident. It maps more in
 * steps, and unmaps what has lain unused, which returns address space and commit charge.
 *
 * The heap fills the lowest gap first and grows upwards, so that it stays a few kernel mappings and
 * a block at its top can grow in place.
 * Threads: any, holding no page pool. */
#pragma once

#include "libclient/heap/span.h"

#define ANY_AGE INT64_MAX

/* Commits at least page_count pages; more, up to a multiple of step_bytes in the address space, if
 * they are at hand and the limits allow. NULL at the hard limit, or if the kernel refuses. */
struct span *reserve_commit(size_t page_count, size_t step_bytes);

/* The same, but only if the pages can start at `start`. */
struct span *reserve_commit_at(uintptr_t start, size_t page_count, size_t step_bytes);

/* Takes back a committed span, aligned to kernel pages, for which os_release has succeeded. */
void reserve_decommit(struct span *span);

/* Unmaps a committed span of whole granules, which is the only way to free locked pages. False,
 * with the span still the caller's, if that fails or would leave too many mappings. */
bool reserve_decommit_by_unmapping(struct span *span);

/* Unmaps what has been unused since cutoff_ms: the aligned units in each run that is at least two
 * units long. A unit is a power of two of granules. */
void reserve_unmap(int64_t cutoff_ms, size_t unit_bytes);

size_t reserve_bytes(void);

/* How often it has mapped more. */
uint64_t reserve_mapping_count(void);
