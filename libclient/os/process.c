#include "libclient/os/process.h"

#include "libclient/os/memory.h"
#include "libclient/os/module.h"
#include "libclient/os/proc_file.h"
#include "libclient/os/syscall.h"

#include <linux/membarrier.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#if defined(__aarch64__)
#define VDSO_CLOCK "__kernel_clock_gettime"
#else
#define VDSO_CLOCK "__vdso_clock_gettime"
#endif

typedef int clock_reader(clockid_t clock, struct timespec *now);

/* Past libc, whose clock is the function that is wrapped most: in libtcm.a, binding.h cannot help.
 */
static NOINLINE clock_reader *find_clock(void)
{
    struct module vdso;
    clock_reader *found = module_find_vdso(&vdso) ? module_function(&vdso, VDSO_CLOCK) : NULL;
    return found ? found : clock_gettime;
}

static int64_t read_clock_ms(clockid_t clock)
{
    WRITTEN_AT_LOAD static clock_reader *_Atomic reader;
    if (unlikely(!load_relaxed(reader)))
        store_relaxed(reader, find_clock());
    struct timespec now = {0};
    load_relaxed(reader)(clock, &now);
    return now.tv_sec * 1000 + (uint32_t)now.tv_nsec / 1000000;
}

int64_t os_now_ms(void)
{
    return read_clock_ms(CLOCK_MONOTONIC_COARSE);
}

int64_t os_unix_time_ms(void)
{
    return read_clock_ms(CLOCK_REALTIME_COARSE);
}

int64_t os_thread_cpu_us(void)
{
    struct timespec used = {0};
    if (os_may(OS_TIME_THREAD))
        os_syscall(SYS_clock_gettime, CLOCK_THREAD_CPUTIME_ID, &used);
    return used.tv_sec * 1000000 + used.tv_nsec / 1000;
}

int os_process_id(void)
{
    return (int)os_syscall(SYS_getpid);
}

int os_thread_id(void)
{
    return os_thread_id_of(pthread_self());
}

int os_thread_id_of(pthread_t thread)
{
    /* The kernel's name for a thread's CPU clock is its id, inverted, above three flag bits. */
    clockid_t clock = ~0;
    pthread_getcpuclockid(thread, &clock);
    return ~clock >> 3;
}

long os_call(long number, const long arguments[OS_CALL_ARGUMENT_COUNT])
{
    return os_syscall(number, arguments[0], arguments[1], arguments[2], arguments[3], arguments[4],
                      arguments[5]);
}

static _Atomic uint64_t noted[CPU_SETSIZE / 64];
static _Atomic size_t cpu_count;

void os_note_cpus(void)
{
    uint64_t cpus[CPU_SETSIZE / 64] = {0};
    if (!os_may(OS_COUNT_CPUS) || os_syscall(SYS_sched_getaffinity, 0, sizeof cpus, cpus) < 0) {
        cpu_count = CPU_SETSIZE; /* unknown, or more than the set holds */
        return;
    }
    for (size_t i = 0; i < CPU_SETSIZE / 64; i++)
        if (cpus[i] & ~load_relaxed(noted[i]))
            cpu_count +=
                (size_t)__builtin_popcountll(cpus[i] & ~atomic_fetch_or(&noted[i], cpus[i]));
}

size_t os_cpu_count(void)
{
    return load_relaxed(cpu_count);
}

void os_give_noted_cpus(int thread_id)
{
    uint64_t cpus[CPU_SETSIZE / 64];
    for (size_t i = 0; i < CPU_SETSIZE / 64; i++)
        cpus[i] = load_relaxed(noted[i]);
    /* The kernel refuses an empty set, and the thread then keeps its creator's. */
    os_syscall(SYS_sched_setaffinity, thread_id, sizeof cpus, cpus);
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

void os_fence_prepare(void)
{
    if (os_may(OS_FENCE))
        os_syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

uint64_t os_block_signals(void)
{
    /* glibc's own two signals stay open, or another thread's setuid would wait for us. */
    uint64_t all = ~(3ULL << (__SIGRTMIN - 1));
    uint64_t before = 0;
    if (os_may(OS_MASK_SIGNALS))
        os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, &before, sizeof all);
    return before;
}

void os_restore_signals(uint64_t mask)
{
    if (os_may(OS_MASK_SIGNALS))
        os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
}
