/* What seccomp leaves us. The heap cannot do without mmap, munmap and futex. Every other system
 * call belongs to an ability, and is made only while os_may says so.
 *
 * A filter that the program installs is read, and takes away exactly what it does not allow. One
 * that came through exec cannot be read, so it is judged by who must have installed it.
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
    OS_SCHEDULE = 1 << 6,        /* set a thread's policy and affinity */
    OS_RUN_AGENT = 1 << 7,       /* make a thread, connect to a socket, and all that goes with it */
    OS_PROBE_ADDRESS = 1 << 8,   /* rt_sigprocmask, to learn whether an address can be read */
    OS_REMAP = 1 << 9,           /* mremap */
    OS_PROTECT = 1 << 10,        /* mprotect, to make memory writable */
    OS_ALL_ABILITIES = (1 << 11) - 1,
};

struct sock_fprog;

bool os_may(enum os_ability ability);

/* The operator's word that an inherited filter allows the agent. */
void os_filter_vouch(void);

/* The program has installed this filter; NULL stands for strict mode. */
void os_filter_add(const struct sock_fprog *filter);
