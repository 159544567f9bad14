/* Pointers from glibc's own malloc, which code can reach through libc's handle, by RTLD_DEEPBIND
 * where deepbind.c has not prevented that, or by a detour (detour.h). They stay glibc's, so that
 * such code may also free them.
 *
 * Threads: any, at any time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Looks up glibc's functions, once. False in a static program. */
bool foreign_find_glibc(void);

/* Has glibc's malloc set itself up, since fork takes its locks only once it has. */
void foreign_prepare_for_fork(void);

/* Needs foreign_find_glibc to have been true. `alignment` may be 0, and must be for `zeroed`. */
void *foreign_allocate(size_t alignment, size_t bytes, bool zeroed);

/* For any pointer outside our heap: true if glibc's malloc is in use, and this looks like one of
 * its live chunks. The others need it to have been true. */
bool foreign_is_allocation(const void *pointer);

void foreign_free(void *pointer);
void *foreign_reallocate(void *pointer, size_t bytes);
size_t foreign_usable_bytes(const void *pointer);
