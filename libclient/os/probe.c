#include "libclient/os/probe.h"

#include "libclient/os/filter.h"
#include "libclient/os/syscall.h"

/* The kernel reads the signal set before it rejects the operation, so nothing changes. Unlike
 * mincore or process_vm_readv, this call is one that seccomp filters allow. */
bool os_is_readable(uintptr_t address)
{
    const int no_such_operation = -1;
    return address && os_may(OS_MASK_SIGNALS) &&
           os_syscall(SYS_rt_sigprocmask, no_such_operation, address, 0, sizeof(uint64_t)) ==
               -EINVAL;
}
