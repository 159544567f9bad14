/* Assertions for programs in which cmocka's cannot be used: they work in any thread and in a forked
 * child, and do not allocate. */
#pragma once

#include "libclient/heap/validate.h"

#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
#define CHECK_HEAP()                                   \
    do {                                               \
        const char *finding = heap_validate();         \
        if (finding)                                   \
            check_failed(__FILE__, __LINE__, finding); \
    } while (0)

__attribute__((noreturn)) static inline void check_failed(const char *file, int line,
                                                          const char *what)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, what);
    abort();
}
