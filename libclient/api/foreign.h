/* Pointers from glibc's own malloc, which a library loaded with RTLD_DEEPBIND calls instead of
 * ours. They are handed back to glibc, so that such a library may also free them itself.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* For any pointer outside our heap: true if glibc's malloc is in use, and this looks like one of
 * its live chunks. The others need it to have been true. */
bool foreign_is_allocation(const void *pointer);

void foreign_free(void *pointer);
void *foreign_reallocate(void *pointer, size_t bytes);
size_t foreign_usable_bytes(const void *pointer);
