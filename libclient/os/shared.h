/* Memory that is shared with one other process, and kept from every child.
 *
 * Threads: one at a time. errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

/* A zeroed page that any kind of fork zeroes again in the child, where the kernel can do that. NULL
 * if there is no memory. Call it once. */
void *os_shared_make_anchor(void);

/* Maps the first `bytes` of a new memfd that can neither shrink nor grow, and returns its
 * descriptor, or a negative errno. It lowers *file_bytes to what RLIMIT_FSIZE allows. If *start is
 * not NULL, it takes the place of the mapping there. */
int os_shared_map(const char *name, size_t bytes, size_t *file_bytes, void **start);

/* For a forked child: puts private memory in the place of its parent's. If a signal handler has
 * forked, the code that it interrupted may still write there. False if the place is no longer ours:
 * after a fork that we did not see, the program may have mapped something there. */
bool os_shared_forget(void *start, size_t bytes);
