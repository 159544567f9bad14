#include "libclient/os/process.h"

#include "libclient/os/memory.h"
#include "libclient/os/proc_file.h"
#include "libclient/os/syscall.h"

#include <linux/membarrier.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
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
    /* The kernel's name for a thread's CPU clock is its id, inverted, above three flag bits. */
    clockid_t clock = ~0;
    pthread_getcpuclockid(pthread_self(), &clock);
    return ~clock >> 3;
}

long os_call(long number, const long arguments[OS_CALL_ARGUMENT_COUNT])
{
    return os_syscall(number, arguments[0], arguments[1], arguments[2], arguments[3], arguments[4],
                      arguments[5]);
}

size_t os_cpu_count(void)
{
    cpu_set_t cpus = {0};
    if (!os_may(OS_COUNT_CPUS) || os_syscall(SYS_sched_getaffinity, 0, sizeof cpus, &cpus) < 0)
        return CPU_SETSIZE; /* unknown, or more than the set holds */
    return (size_t)CPU_COUNT(&cpus);
}

size_t os_rss_bytes(void)
{
    /* The process's own file shows zeros once the main thread has ended. */
    char fields[128];
    if (!os_may(OS_READ_PROC) || !proc_file_read("/proc/thread-self/statm", fields, sizeof fields))
        return 0;
    const char *second = strchr(fields, ' ');
    return second ? strtoul(second, NULL, 10) * os_page_bytes() : 0;
}

bool os_fence_all_threads(void)
{
    if (!os_may(OS_FENCE))
        return false;
    long result = os_syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    if (result == -EPERM &&
        os_syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0)
        result = os_syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    return result == 0;
}
