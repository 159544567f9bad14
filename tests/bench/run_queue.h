/* How long the calling thread has been ready to run and had no CPU. This tells a wait for a lock
 * from a wait for the scheduler. It does not allocate. */
#pragma once

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

static inline int run_queue_open(void)
{
    return open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);
}

/* Always 0 where the kernel does not keep the figure, so that no wait is excused there. */
static inline uint64_t run_queue_ns(int fd)
{
    char text[80] = "", *second;
    if (pread(fd, text, sizeof text - 1, 0) <= 0)
        return 0;
    strtoull(text, &second, 10);
    return strtoull(second, NULL, 10);
}
