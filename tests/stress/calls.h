/* The heap, the sampler and the agent, put together as the entry points and the fork handlers do
 * it. malloc itself stays with glibc or the sanitizer. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* As at load. TCM_SOCKET must have been set. */
void calls_attach(void);

/* `alignment` is a power of two, or 0 for the usual one, which `zeroed` needs. */
void *calls_allocate(size_t alignment, size_t bytes, bool zeroed);
__attribute__((nonnull)) void *calls_reallocate(void *pointer, size_t bytes);
void calls_free(void *pointer);

/* As around a new seccomp filter: joins the agent, and starts another if it was running. */
void calls_replace_agent(void);

void calls_before_fork(void);
void calls_after_fork(bool in_child);
