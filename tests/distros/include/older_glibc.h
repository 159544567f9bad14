/* Included ahead of each end-to-end program in C: what they use, and an older glibc lacks. */
#pragma once

#include <features.h>

#if !__GLIBC_PREREQ(2, 33)
#define mallinfo2 mallinfo
#define SYS_close_range __NR_close_range
#define SYS_pidfd_getfd __NR_pidfd_getfd
#endif

#if !__GLIBC_PREREQ(2, 34)
#define closefrom(first) syscall(__NR_close_range, first, ~0U, 0)
#define _Fork() ((pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0))
#endif
