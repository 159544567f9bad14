/* Pointers from glibc's own malloc, which code can reach through libc's handle, or by RTLD_DEEPBIND
 * where deepbind.c has not prevented that. They stay glibc's, so that such code may also free them.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Looks up glibc's functions, once. False in a static program. */
bool foreign_find_glibc(void);

/* For any pointer outside our heap: true if glibc's malloc is in use, and this looks like one of
 * its live chunks. The others need it to have been true. */
bool foreign_is_allocation(const void *pointer);

void foreign_free(void *pointer);
void *foreign_reallocate(void *pointer, size_t bytes);
size_t foreign_usable_bytes(const void *pointer);
