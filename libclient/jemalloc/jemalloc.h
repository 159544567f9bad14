/* What jemalloc 5.3 exports beyond the standard functions. nallocx is in compat/, since gperftools
 * has it too. All are weak, so that a static program may bring its own. */
#pragma once

#include "libclient/os/compiler.h"

#define JEMALLOC_EXPORT EXPORT __attribute__((weak))

typedef void jemalloc_writer(void *context, const char *text);

JEMALLOC_EXPORT void *mallocx(size_t bytes, int flags);
JEMALLOC_EXPORT void *rallocx(void *pointer, size_t bytes, int flags);
JEMALLOC_EXPORT size_t xallocx(void *pointer, size_t bytes, size_t extra_bytes, int flags);
JEMALLOC_EXPORT size_t sallocx(const void *pointer, int flags);
JEMALLOC_EXPORT void dallocx(void *pointer, int flags);
JEMALLOC_EXPORT void sdallocx(void *pointer, size_t bytes, int flags);

/* These return 0 or a positive errno. */
JEMALLOC_EXPORT int mallctl(const char *name, void *old, size_t *old_bytes, void *new,
                            size_t new_bytes);
JEMALLOC_EXPORT int mallctlnametomib(const char *name, size_t mib[], size_t *length);
JEMALLOC_EXPORT int mallctlbymib(const size_t mib[], size_t length, void *old, size_t *old_bytes,
                                 void *new, size_t new_bytes);

JEMALLOC_EXPORT void malloc_stats_print(jemalloc_writer *write, void *context, const char *options);

/* The program may define or assign these. */
extern JEMALLOC_EXPORT const char *malloc_conf;
extern JEMALLOC_EXPORT jemalloc_writer *malloc_message;
