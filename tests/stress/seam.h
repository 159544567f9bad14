/* Included ahead of each file of libclient/os/ in a test build, so that its system calls, page size
 * and clock come from kernel.c. The shipped library holds nothing of this. */
#pragma once

#include <sys/auxv.h>
#include <time.h>

#define os_syscall6 real_syscall6
#include "libclient/os/syscall.h"
#undef os_syscall6

long os_syscall6(long number, long a, long b, long c, long d, long e, long f);
int kernel_getpagesize(void);
int kernel_clock_gettime(clockid_t clock, struct timespec *now);

#define getpagesize kernel_getpagesize
#define clock_gettime kernel_clock_gettime
/* Without a vDSO, the clock is the one above. */
#define getauxval(type) ((type) == AT_SYSINFO_EHDR ? 0 : getauxval(type))
