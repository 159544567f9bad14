/* What every entry point shares: the inline fast paths, and the slow paths that set errno, run
 * hooks, look after the window, and give the agent its chance to start. */
#pragma once

#include "libclient/profile/sampled_heap.h"

/* The hot entry points lie together, each at the start of a cache line. */
#define ENTRY_POINT __attribute__((section(".text.hot"), aligned(CACHE_LINE_BYTES)))

/* Exports another name for a function of the same file. It is weak, so that a static program may
 * define that name itself. */
#define ALIAS(name, target) \
    __asm__(".weak " #name "\n.type " #name ", %function\n.set " #name ", " #target)

/* Our malloc and free, whichever library's are bound to those names. */
extern HIDDEN void *entry_own_malloc(size_t bytes) __attribute__((weak));
extern HIDDEN void entry_own_free(void *pointer) __attribute__((weak));

/* Each returns NULL with errno ENOMEM on failure. `alignment` is a power of two. */
void *entry_allocate_slowly(size_t bytes);
void *entry_allocate_zeroed_slowly(size_t bytes);
void *entry_allocate_aligned(size_t alignment, size_t bytes);
/* All of realloc. */
void *entry_reallocate_slowly(void *pointer, size_t bytes);

/* A single attempt, whatever the new-mode. `alignment` may be 0. */
void *entry_allocate_once(size_t alignment, size_t bytes);
/* gperftools' new-mode: whether a malloc that fails runs the C++ new-handler and tries again. */
extern HIDDEN atomic_bool entry_new_mode;

/* Both take NULL. */
void entry_free_slowly(void *pointer);
size_t entry_usable_bytes(const void *pointer);

static ALWAYS_INLINE void *entry_allocate(size_t bytes)
{
    void *object = heap_try_allocate(bytes);
    return likely(object) ? object : entry_allocate_slowly(bytes);
}

static ALWAYS_INLINE void entry_free(void *pointer)
{
    if (unlikely(!heap_try_free(pointer)))
        entry_free_slowly(pointer);
}
