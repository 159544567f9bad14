/* Memory from the kernel. Addresses and lengths are multiples of the kernel's page size, unless
 * said otherwise. Any thread may call; errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

#include <sys/mman.h>

#define OS_HUGE_PAGE_BYTES ((size_t)2 << 20)

/* Newer than some headers, and the same on every architecture that we run on. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif
#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

size_t os_page_bytes(void);

struct os_pages {
    uintptr_t start;
    size_t bytes;
};

/* The whole kernel pages within any range, which may be none. */
struct os_pages os_pages_within(uintptr_t start, size_t bytes);

/* Maps zeroed memory for the heap's own structures, with huge pages off whatever the host's default
 * is. Returns 0 on failure. */
uintptr_t os_map(size_t bytes);

/* Puts such memory in the place of the caller's own, which ends all that was done to that. */
void os_map_over(uintptr_t start, size_t bytes);

/* These two leave the host's default for huge pages in force. `alignment` is a power of two. */
uintptr_t os_map_aligned(size_t bytes, size_t alignment);
/* Returns 0, -EEXIST if something else is there, or -ENOMEM. */
int os_map_at(uintptr_t start, size_t bytes);

bool os_unmap(uintptr_t start, size_t bytes);

/* Lengthens a mapping without touching its pages, and moves it if need be. Returns its start, or 0
 * with nothing changed, as when parts of it have had different advice. */
uintptr_t os_remap(uintptr_t start, size_t bytes, size_t new_bytes);
/* Moves a whole mapping to a multiple of `alignment`. The result is as above. */
uintptr_t os_remap_aligned(uintptr_t start, size_t bytes, size_t alignment);

/* Takes the pages out of RSS; they read as zero afterwards. False if the kernel refuses, as it does
 * for locked memory: then the contents are unspecified. */
bool os_release(uintptr_t start, size_t bytes);

/* madvise, for any advice that keeps the contents. False if the kernel lacks or refuses it. */
bool os_advise(uintptr_t start, size_t bytes, int advice);

/* Makes the kernel break up the huge page, if any, that this page is part of. */
void os_split_huge_page(uintptr_t page);

/* Undoes mprotect. */
bool os_make_writable(uintptr_t start, size_t bytes);

/* True if the page is resident and some of a few words in it are not zero. It is safe for any
 * address: the kernel does the reading, and no page is faulted in. */
bool os_page_seems_written(uintptr_t page);
/* The same by reading alone, which maps the page of zeros where there was nothing. It needs
 * OS_TIME_THREAD or OS_PROBE_RESIDENCY. */
bool os_page_holds_data(uintptr_t page);

/* True if RLIMIT_AS or RLIMIT_DATA is set. */
bool os_limits_address_space(void);
