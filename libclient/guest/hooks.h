/* Functions that the program has called at each allocation or free. While one is set, that kind of
 * call is diverted from its fast path; while none is, hooks cost nothing.
 *
 * Threads: any, holding no lock of the heap; hooks themselves too. */
#pragma once

#include "libclient/heap/cache_registry.h"

enum hook_kind {
    HOOK_NEW,    /* void (*)(const void *pointer, size_t bytes) */
    HOOK_DELETE, /* void (*)(const void *pointer) */
};

typedef void hook_function(void);

static inline enum diversion hooks_diversion(enum hook_kind kind)
{
    return kind == HOOK_NEW ? DIVERT_FOR_NEW_HOOKS : DIVERT_FOR_DELETE_HOOKS;
}

static inline bool hooks_are_set(enum hook_kind kind)
{
    return load_relaxed(cache_registry_diversions) & hooks_diversion(kind);
}

/* False if seven are set already, or if this one is not. */
bool hooks_add(enum hook_kind kind, hook_function *hook);
bool hooks_remove(enum hook_kind kind, hook_function *hook);

/* Replaces an eighth, and returns the old one. Either may be NULL. */
hook_function *hooks_swap(enum hook_kind kind, hook_function *hook);

void hooks_run(enum hook_kind kind, const void *pointer, size_t bytes);
