#include "libclient/os/filter.h"

#include "libclient/os/bpf.h"
#include "libclient/os/proc_file.h"
#include "libclient/os/syscall.h"
#include "proto/text.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#define OWN_STATUS "/proc/thread-self/status"
enum {
    NOT_LOOKED_UP = OS_ALL_ABILITIES + 1,
    /* systemd's @system-service has no mincore, and many units take @resources out of it. */
    SERVICE_ABILITIES = OS_ALL_ABILITIES & ~(OS_PROBE_RESIDENCY | OS_SCHEDULE),
    /* What glibc's own malloc, loader and abort use. */
    SANDBOX_ABILITIES = OS_RELEASE | OS_REMAP | OS_READ_PROC | OS_MASK_SIGNALS | OS_MAP_SAMPLES,
    TO_TCMD = OS_RUN_AGENT | OS_OFFER_WINDOW,
};

/* docs/host-programs.md has the same list. The agent's include those of glibc's pthread_create. */
static const struct {
    unsigned needed_by;
    struct bpf_call call;
} calls[] = {
    {OS_RELEASE | OS_RUN_AGENT, {SYS_madvise, MADV_DONTNEED}},
    {OS_ADVISE | TO_TCMD, {SYS_madvise, 0}},
    {OS_PROBE_RESIDENCY, {SYS_mincore, 0}},
    {OS_REMAP, {SYS_mremap, 0}},
    {OS_PROTECT | OS_RUN_AGENT, {SYS_mprotect, 0}},
    {OS_FENCE, {SYS_membarrier, 0}},
    {OS_COUNT_CPUS, {SYS_sched_getaffinity, 0}},
    {OS_READ_PROC | TO_TCMD, {SYS_openat, 0}},
    {OS_READ_PROC | TO_TCMD, {SYS_read, 0}},
    {OS_READ_PROC | TO_TCMD, {SYS_close, 0}},
    {OS_NAME_PROGRAM, {SYS_readlinkat, 0}},
    {OS_READ_PRIORITY, {SYS_getpriority, 0}},
    {OS_READ_PRIORITY, {SYS_sched_getscheduler, 0}},
    {OS_TIME_THREAD, {SYS_clock_gettime, 0}},
    {OS_SCHEDULE, {SYS_sched_setaffinity, 0}},
    {OS_SCHEDULE, {SYS_sched_setscheduler, 0}},
    {OS_SCHEDULE, {SYS_setpriority, 0}},
    {OS_MASK_SIGNALS | TO_TCMD, {SYS_rt_sigprocmask, 0}},
    {TO_TCMD, {SYS_connect, 0}},
    {TO_TCMD, {SYS_geteuid, 0}},
    {TO_TCMD, {SYS_getpid, 0}},
    {TO_TCMD, {SYS_getsockopt, 0}},
    {OS_MAP_SAMPLES | TO_TCMD, {SYS_mmap, 0}},
    {TO_TCMD, {SYS_newfstatat, 0}},
    {TO_TCMD, {SYS_socket, 0}},
    {OS_OFFER_WINDOW, {SYS_fcntl, 0}},
    {OS_OFFER_WINDOW, {SYS_ftruncate, 0}},
    {OS_OFFER_WINDOW, {SYS_memfd_create, 0}},
    {OS_READ_LIMITS | OS_OFFER_WINDOW, {SYS_prlimit64, 0}},
    {OS_OFFER_WINDOW, {SYS_sendmsg, 0}},
    {OS_RUN_AGENT, {SYS_clone, 0}},
    {OS_RUN_AGENT, {SYS_clone3, 0}},
    {OS_RUN_AGENT, {SYS_close_range, 0}},
    {OS_RUN_AGENT, {SYS_exit, 0}},
    {OS_PROBE_RESIDENCY | OS_TIME_THREAD | OS_RUN_AGENT, {SYS_futex, 0}},
    {OS_RUN_AGENT, {SYS_ppoll, 0}},
    {OS_RUN_AGENT, {SYS_prctl, 0}},
    {OS_RUN_AGENT, {SYS_recvfrom, 0}},
    {OS_RUN_AGENT, {SYS_rseq, 0}},
    {OS_RUN_AGENT, {SYS_rt_sigaction, 0}},
    {OS_RUN_AGENT, {SYS_rt_sigpending, 0}},
    {OS_RUN_AGENT, {SYS_rt_sigreturn, 0}},
    {OS_RUN_AGENT, {SYS_sendto, 0}},
    {OS_RUN_AGENT, {SYS_set_robust_list, 0}},
    {OS_RUN_AGENT, {SYS_signalfd4, 0}},
    {OS_RUN_AGENT, {SYS_tgkill, 0}},
};

WRITTEN_AT_LOAD static _Atomic unsigned inherited = NOT_LOOKED_UP;
static _Atomic unsigned vouched;
static _Atomic unsigned forbidden;
WRITTEN_AT_LOAD static _Atomic int64_t known_filter_count;

/* Before Linux 5.9, it is 1 for any number. -1 if unknown. */
static int64_t filter_count(const char *status)
{
    int64_t mode = proc_file_field(status, "Seccomp");
    int64_t count = mode > 0 ? proc_file_field(status, "Seccomp_filters") : mode;
    return mode > 0 && count <= 0 ? 1 : count;
}

static bool has_our_filters(long process_id)
{
    char buffer[48];
    struct text path = text_over(buffer, sizeof buffer);
    text_add(&path, "/proc/");
    text_add_int(&path, process_id);
    text_add(&path, "/status");
    int64_t count = proc_file_field(buffer, "Seccomp_filters");
    return count > 0 && count == known_filter_count;
}

/* The process that systemd started, or a descendant that has added no filter. */
static bool is_service(void)
{
    const char *named = secure_getenv("SYSTEMD_EXEC_PID");
    long process_id = named ? strtol(named, NULL, 10) : 0;
    return process_id > 0 && (process_id == proc_file_field("/proc/self/status", "Pid") ||
                              has_our_filters(process_id));
}

/* A sandbox's pid 1 has the filter too: bubblewrap's own, or the confined program itself. */
static bool is_container(bool is_by_root)
{
    char name[16];
    if (!has_our_filters(1) ||
        (proc_file_read("/proc/1/comm", name, sizeof name) && strcmp(name, "bwrap\n") == 0))
        return false;
    return is_by_root || proc_file_field("/proc/self/status", "Pid") != 1 ||
           secure_getenv("KUBERNETES_SERVICE_HOST");
}

/* Has a child make the abilities' calls, with arguments that the kernel refuses. */
static bool survives(unsigned abilities)
{
    uint64_t all = UINT64_MAX, before = 0;
    os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, &before, sizeof all);
    long child = os_syscall(SYS_clone, 0); /* which sends no signal when it ends */
    if (child == 0) {
        os_syscall(SYS_prctl, PR_SET_DUMPABLE, 0);
        for (size_t i = 0; i < sizeof calls / sizeof *calls; i++) {
            int number = calls[i].call.number;
            if (calls[i].needed_by & abilities && number != SYS_clone && number != SYS_exit &&
                number != SYS_rt_sigreturn)
                os_syscall(number, number == SYS_socket ? AF_UNIX : -1, -1, -1, -1, -1, -1);
        }
        os_syscall(SYS_exit_group, 0);
    }
    int status = -1;
    if (child > 0)
        os_syscall(SYS_wait4, child, &status, __WCLONE);
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof before);
    return status == 0;
}

static unsigned proven(unsigned abilities)
{
    if (survives(abilities))
        return abilities;
    if (survives(abilities & ~(unsigned)OS_OFFER_WINDOW))
        return abilities & ~(unsigned)OS_OFFER_WINDOW;
    if (survives(OS_RUN_AGENT))
        return SANDBOX_ABILITIES | OS_ADVISE | OS_PROTECT | OS_RUN_AGENT;
    return SANDBOX_ABILITIES;
}

static unsigned inherited_abilities(void)
{
    /* The file first: the loader has just shown that opening one is allowed, but not prctl. */
    int64_t count = filter_count(OWN_STATUS);
    known_filter_count = count;
    if (count == 0 || (count < 0 && os_syscall(SYS_prctl, PR_GET_SECCOMP) <= 0))
        return OS_ALL_ABILITIES;
    if (vouched)
        return SANDBOX_ABILITIES;
    if (is_service())
        return proven(SERVICE_ABILITIES);
    /* Only root can install a filter without no_new_privs. A runtime's answers with errors. */
    bool is_by_root = proc_file_field(OWN_STATUS, "NoNewPrivs") == 0;
    if (!is_container(is_by_root))
        return SANDBOX_ABILITIES;
    return is_by_root ? OS_ALL_ABILITIES : proven(OS_ALL_ABILITIES);
}

bool os_may(unsigned abilities)
{
    if (unlikely(load_relaxed(inherited) == NOT_LOOKED_UP))
        inherited = inherited_abilities();
    return ((load_relaxed(inherited) | load_relaxed(vouched)) & ~forbidden & abilities) != 0;
}

void os_filter_vouch(void)
{
    vouched = SERVICE_ABILITIES;
}

void os_filter_add(const struct sock_fprog *filter)
{
    known_filter_count++;
    for (size_t i = 0; i < sizeof calls / sizeof *calls; i++)
        if (!filter || !bpf_allows(filter, calls[i].call))
            forbidden |= calls[i].needed_by;
}

void os_filter_look_again(void)
{
    if (!vouched && os_may(OS_READ_PROC) && known_filter_count >= 0 &&
        filter_count(OWN_STATUS) > known_filter_count)
        forbidden |= ~(unsigned)SANDBOX_ABILITIES;
}
