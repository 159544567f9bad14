/* A second mapping of the file behind a mapping from shared.h, which can reach further into it. No
 * descriptor is needed, and no child inherits it.
 *
 * Threads: one at a time. errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

/* Zeroed, it maps nothing. */
struct os_shared_view {
    char *start;
    size_t bytes;
};

/* Makes it cover that much of the file that is mapped at `first`. It may move. False, with nothing
 * changed, if the kernel or a filter refuses. */
bool os_shared_view_extend(struct os_shared_view *view, void *first, size_t bytes);

void os_shared_view_close(struct os_shared_view *view);
