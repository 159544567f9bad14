#include "libclient/os/filter.h"

#include "libclient/os/bpf.h"
#include "libclient/os/proc_file.h"
#include "libclient/os/syscall.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>

enum {
    NOT_LOOKED_UP = OS_ALL_ABILITIES + 1,
    /* systemd's @system-service has no mincore, and many units take @resources out of it. */
    SERVICE_ABILITIES = OS_ALL_ABILITIES & ~(OS_PROBE_RESIDENCY | OS_SCHEDULE),
    /* What glibc's own malloc, loader and abort use. */
    SANDBOX_ABILITIES = OS_RELEASE | OS_REMAP | OS_READ_PROC | OS_PROBE_ADDRESS,
};

/* docs/host-programs.md has the same list. The agent's include those of glibc's pthread_create. */
static const struct {
    enum os_ability needed_by;
    struct bpf_call call;
} calls[] = {
    {OS_RELEASE | OS_RUN_AGENT, {SYS_madvise, MADV_DONTNEED}},
    {OS_ADVISE | OS_RUN_AGENT, {SYS_madvise, 0}},
    {OS_PROBE_RESIDENCY, {SYS_mincore, 0}},
    {OS_REMAP, {SYS_mremap, 0}},
    {OS_PROTECT | OS_RUN_AGENT, {SYS_mprotect, 0}},
    {OS_FENCE, {SYS_membarrier, 0}},
    {OS_COUNT_CPUS, {SYS_sched_getaffinity, 0}},
    {OS_READ_PROC, {SYS_openat, 0}},
    {OS_READ_PROC | OS_RUN_AGENT, {SYS_read, 0}},
    {OS_READ_PROC | OS_RUN_AGENT, {SYS_close, 0}},
    {OS_SCHEDULE, {SYS_sched_getscheduler, 0}},
    {OS_SCHEDULE, {SYS_sched_setaffinity, 0}},
    {OS_SCHEDULE, {SYS_sched_setscheduler, 0}},
    {OS_RUN_AGENT, {SYS_clone, 0}},
    {OS_RUN_AGENT, {SYS_clone3, 0}},
    {OS_RUN_AGENT, {SYS_close_range, 0}},
    {OS_RUN_AGENT, {SYS_connect, 0}},
    {OS_RUN_AGENT, {SYS_exit, 0}},
    {OS_RUN_AGENT, {SYS_faccessat, 0}},
    {OS_PROBE_RESIDENCY | OS_RUN_AGENT, {SYS_futex, 0}},
    {OS_RUN_AGENT, {SYS_geteuid, 0}},
    {OS_RUN_AGENT, {SYS_getpid, 0}},
    {OS_RUN_AGENT, {SYS_getsockopt, 0}},
    {OS_RUN_AGENT, {SYS_mmap, 0}},
    {OS_RUN_AGENT, {SYS_newfstatat, 0}},
    {OS_RUN_AGENT, {SYS_ppoll, 0}},
    {OS_RUN_AGENT, {SYS_prctl, 0}},
    {OS_RUN_AGENT, {SYS_recvfrom, 0}},
    {OS_RUN_AGENT, {SYS_rseq, 0}},
    {OS_RUN_AGENT, {SYS_rt_sigaction, 0}},
    {OS_RUN_AGENT, {SYS_rt_sigpending, 0}},
    {OS_PROBE_ADDRESS | OS_RUN_AGENT, {SYS_rt_sigprocmask, 0}},
    {OS_RUN_AGENT, {SYS_rt_sigreturn, 0}},
    {OS_RUN_AGENT, {SYS_sendto, 0}},
    {OS_RUN_AGENT, {SYS_set_robust_list, 0}},
    {OS_RUN_AGENT, {SYS_signalfd4, 0}},
    {OS_RUN_AGENT, {SYS_socket, 0}},
    {OS_RUN_AGENT, {SYS_tgkill, 0}},
};

static _Atomic unsigned inherited = NOT_LOOKED_UP;
static _Atomic unsigned vouched;
static _Atomic unsigned forbidden;

static unsigned inherited_abilities(void)
{
    /* The file first: the loader has just shown that opening one is allowed, but not prctl. */
    int64_t mode = proc_file_field("/proc/self/status", "Seccomp");
    if (mode == 0 || (mode < 0 && os_syscall(SYS_prctl, PR_GET_SECCOMP) <= 0))
        return OS_ALL_ABILITIES;
    if (secure_getenv("INVOCATION_ID"))
        return SERVICE_ABILITIES;
    /* A filter that pid 1 has too is a container's. Those are made for any program, and answer
     * with errors. */
    bool is_container_wide = proc_file_field("/proc/1/status", "Seccomp") > 0 &&
                             proc_file_field("/proc/1/status", "Seccomp_filters") ==
                                 proc_file_field("/proc/self/status", "Seccomp_filters");
    return is_container_wide ? OS_ALL_ABILITIES : SANDBOX_ABILITIES;
}

bool os_may(enum os_ability ability)
{
    if (unlikely(load_relaxed(inherited) == NOT_LOOKED_UP))
        inherited = inherited_abilities();
    return ((load_relaxed(inherited) | load_relaxed(vouched)) & ~forbidden & ability) != 0;
}

void os_filter_vouch(void)
{
    vouched = SERVICE_ABILITIES;
}

void os_filter_add(const struct sock_fprog *filter)
{
    for (size_t i = 0; i < sizeof calls / sizeof *calls; i++)
        if (!filter || !bpf_allows(filter, calls[i].call))
            forbidden |= calls[i].needed_by;
}
