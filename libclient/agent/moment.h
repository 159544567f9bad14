/* Whether a thread can be started from inside this call of the allocator's. pthread_create needs
 * the loader's lock and libc's list of stacks, and both allocate or free while they hold those.
 *
 * Threads: any. */
#pragma once

#include "libclient/os/compiler.h"

enum moment {
    MOMENT_ALLOCATION,
    MOMENT_FREE,
};

/* `caller` is where the entry point returns to. */
bool moment_is_safe(enum moment moment, const void *caller);

/* False in a static program, where libc's code cannot be told from the program's. */
bool moment_of_free_can_be_judged(void);
