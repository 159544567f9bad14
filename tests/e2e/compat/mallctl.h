/* Short forms of mallctl for the tests of jemalloc's interface. */
#pragma once

#include "tests/e2e/cases.h"

#include <errno.h>
#include <jemalloc/jemalloc.h>

#define GET(type, name)                                       \
    ({                                                        \
        type got;                                             \
        size_t got_bytes = sizeof got;                        \
        CHECK(mallctl(name, &got, &got_bytes, NULL, 0) == 0); \
        got;                                                  \
    })
#define TRY_SET(type, name, value) mallctl(name, NULL, NULL, &(type){value}, sizeof(type))
#define SET(type, name, value) CHECK(TRY_SET(type, name, value) == 0)
#define ACT(name) mallctl(name, NULL, NULL, NULL, 0)

/* The result lasts until the next call. */
static inline const char *indexed(const char *format, unsigned index)
{
    static char name[64];
    snprintf(name, sizeof name, format, index);
    return name;
}

static inline size_t fresh(const char *name)
{
    SET(uint64_t, "epoch", 1);
    return GET(size_t, name);
}

/* Written objects of 1,000 bytes, linked through their first words. */
__attribute__((noinline, unused)) static void *hold(size_t bytes)
{
    void *list = NULL;
    for (size_t i = 0; i < bytes / 1024; i++) {
        void **object = memset(malloc(1000), 1, 1000);
        *object = list;
        list = object;
    }
    return list;
}

static inline void drop(void *list)
{
    for (void *next; list; list = next) {
        next = *(void **)list;
        free(list);
    }
}
