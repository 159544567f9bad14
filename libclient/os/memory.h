/* Memory from the kernel. Addresses and lengths are multiples of the kernel's page size, unless
 * said otherwise. Any thread may call; errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

#define OS_HUGE_PAGE_BYTES ((size_t)2 << 20)

size_t os_page_bytes(void);

/* Maps zeroed memory, at the hint if that is free, and with huge pages off whatever the host's
 * default is. `alignment` is a power of two, or 0 for none. Returns 0 on failure. */
uintptr_t os_map(uintptr_t hint, size_t bytes, size_t alignment);

/* The same, but the host's default for huge pages holds until os_forbid_huge_pages. */
uintptr_t os_map_with_host_default(uintptr_t hint, size_t bytes, size_t alignment);
void os_forbid_huge_pages(uintptr_t start, size_t bytes);

bool os_unmap(uintptr_t start, size_t bytes);

/* Takes the pages out of RSS; they read as zero afterwards. False if the kernel refuses, as it does
 * for locked memory: then the contents are unspecified. */
bool os_release(uintptr_t start, size_t bytes);

/* Backs whole, untouched huge-page units with huge pages, now. The range does not stay marked for
 * them: it merges back into its neighbours' mapping, and the kernel never refills what we release
 * from it later. False if the kernel has no huge pages. */
bool os_fill_with_huge_pages(uintptr_t start, size_t bytes);

/* Estimates how many bytes of a range, aligned or not, are resident; 0 if that is unknown. */
size_t os_resident_bytes(uintptr_t start, size_t bytes);
