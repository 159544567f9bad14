#include "libclient/os/process.h"

#include "libclient/os/memory.h"
#include "libclient/os/syscall.h"

#include <fcntl.h>
#include <linux/membarrier.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>

int64_t os_now_ms(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int os_process_id(void)
{
    return (int)os_syscall(SYS_getpid);
}

int os_thread_id(void)
{
    return (int)os_syscall(SYS_gettid);
}

size_t os_cpu_count(void)
{
    cpu_set_t cpus = {0};
    if (os_syscall(SYS_sched_getaffinity, 0, sizeof cpus, &cpus) < 0)
        return CPU_SETSIZE; /* the set was too small */
    return (size_t)CPU_COUNT(&cpus);
}

size_t os_rss_bytes(void)
{
    long fd = os_syscall(SYS_openat, AT_FDCWD, "/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    char fields[128] = {0};
    os_syscall(SYS_read, fd, fields, sizeof fields - 1);
    os_syscall(SYS_close, fd);
    const char *second = strchr(fields, ' ');
    return second ? strtoul(second, NULL, 10) * os_page_bytes() : 0;
}

bool os_is_filtered(void)
{
    return os_syscall(SYS_prctl, PR_GET_SECCOMP) > 0;
}

bool os_fence_all_threads(void)
{
    long result = os_syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    if (result == -EPERM &&
        os_syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0)
        result = os_syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    return result == 0;
}
