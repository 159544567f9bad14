/* What seccomp leaves us. The heap cannot do without mmap, munmap and futex. Every other system
 * call belongs to an ability, and is made only while os_may says so.
 *
 * A filter that the program installs is read, and takes away exactly what it does not allow. One
 * that came through exec cannot be read, so it is judged by who must have installed it, and
 * where that leaves doubt, tried out in a child.
 *
 * Threads: any. Only the first call of os_may asks the kernel. That comes with the first
 *          allocation, and so before there is a second thread to mind a descriptor. */
#pragma once

#include "libclient/os/compiler.h"

enum os_ability {
    OS_RELEASE = 1 << 0,         /* madvise(MADV_DONTNEED) */
    OS_ADVISE = 1 << 1,          /* madvise with any other advice */
    OS_PROBE_RESIDENCY = 1 << 2, /* mincore, and futex to compare a word */
    OS_FENCE = 1 << 3,           /* membarrier */
    OS_COUNT_CPUS = 1 << 4,      /* sched_getaffinity */
    OS_READ_PROC = 1 << 5,       /* openat, read, close */
    OS_SCHEDULE = 1 << 6,        /* set a thread's priority and affinity */
    OS_RUN_AGENT = 1 << 7,       /* make a thread, connect to a socket, and all that goes with it */
    OS_MASK_SIGNALS = 1 << 8,  /* rt_sigprocmask, which also tells whether an address can be read */
    OS_REMAP = 1 << 9,         /* mremap */
    OS_PROTECT = 1 << 10,      /* mprotect, to make memory writable */
    OS_OFFER_WINDOW = 1 << 11, /* make a memfd, and send it to a socket */
    OS_READ_PRIORITY = 1 << 12, /* getpriority, sched_getscheduler */
    OS_TIME_THREAD = 1 << 13,   /* clock_gettime, and futex to compare a word */
    OS_READ_LIMITS = 1 << 14,   /* prlimit64 */
    OS_MAP_SAMPLES = 1 << 15,   /* mmap, at a moment when the program itself needs no memory */
    OS_NAME_PROGRAM = 1 << 16,  /* readlinkat */
    OS_ALL_ABILITIES = (1 << 17) - 1,
};

struct sock_fprog;

/* True if any of these abilities is left. */
bool os_may(unsigned abilities);

/* The operator's word that an inherited filter allows the agent. */
void os_filter_vouch(void);

/* The program has installed this filter; NULL stands for strict mode. */
void os_filter_add(const struct sock_fprog *filter);

/* Call before a step that a filter is likely to forbid. The program may have installed one where we
 * could not see it, and that one counts as a sandbox's. It reads a file in /proc. */
void os_filter_look_again(void);
