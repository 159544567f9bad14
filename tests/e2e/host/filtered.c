/* A program installs a seccomp filter: after the agent starts if that is on, else before. */
#include "tests/e2e/host/filters.h"

#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>

static void allow_what_glibc_needs(bool on_all_threads)
{
    wait_for_agent();
    int status = open("/proc/self/status", O_RDONLY);
    install(ALLOW_ONLY(GLIBC_CALLS, SYS_read), on_all_threads);
    work_for_a_while();
    static char text[8192];
    CHECK(read(status, text, sizeof text - 1) > 0 && strstr(text, "Threads:\t1\n"));
}

CASE(filter_on_one_thread)
{
    allow_what_glibc_needs(false);
}

CASE(filter_on_all_threads)
{
    allow_what_glibc_needs(true);
}

/* pthread_create ends with a system call that the filter forbids. */
static _Atomic bool worker_is_made;

static void *filter_all_threads(void *unused)
{
    while (!worker_is_made)
        continue;
    install(ALLOW_ONLY(GLIBC_CALLS, SYS_mprotect, SYS_madvise), true);
    work_for_a_while();
    _exit(0);
    return unused;
}

CASE(filter_from_a_worker_while_others_allocate)
{
    wait_for_agent();
    start_thread(filter_all_threads, NULL);
    worker_is_made = true;
    for (;;)
        churn(4 * MIB);
}

CASE(filter_through_prctl)
{
    wait_for_agent();
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 3, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mincore, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
    };
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){LENGTH(steps), steps}) ==
          0);
    work_for_a_while();
    CHECK(agent_id() == 0);
}

/* By a system call that passes libc by, as Go's and some sandboxes' do. */
CASE(unseen_filter_on_mincore_does_not_kill_a_heap_of_small_objects)
{
    allocate_once();
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mincore, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof steps / sizeof *steps, steps};
    long (*own_syscall)(long, ...) = dlsym(dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD), "syscall");
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(own_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0);
    allocate_all(40 * MIB, 100);
}

CASE(strict_mode)
{
    wait_for_agent();
    /* A process that has a filter, as in a container, cannot enter strict mode. */
    bool can_enter = status_number("Seccomp:") == 0;
    int (*set)(const char *, const char *) = dlsym(RTLD_DEFAULT, "tcm_set");
    churn(32 * KIB);
    /* The heap need not grow for the next round, but a first sample would map memory. */
    CHECK(!set || set("sample_interval_bytes", "4K") == 0);
    CHECK((prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0) == can_enter);
    churn(32 * KIB);
    syscall(SYS_exit, 0);
}

CASE(filter_that_looks_at_advice_still_lets_memory_go)
{
    wait_for_agent();
    scmp_filter_ctx filter = ALLOW_ONLY(GLIBC_CALLS, SYS_openat, SYS_read, SYS_close);
    CHECK(seccomp_rule_add(filter, SCMP_ACT_ALLOW, SYS_madvise, 1,
                           SCMP_A2(SCMP_CMP_EQ, MADV_DONTNEED)) == 0);
    install(filter, true);
    work_for_a_while();
    if (getenv("LD_PRELOAD"))
        WAIT_UNTIL((churn(512 * KIB), anonymous_bytes() < 12 * MIB));
}

CASE(filter_that_allows_the_agent_keeps_it)
{
    wait_for_agent();
    install(ANSWER(SCMP_ACT_KILL_PROCESS, SYS_execve, SYS_ptrace, SYS_mincore, SYS_membarrier,
                   SYS_sched_setaffinity, SYS_sched_getscheduler),
            false);
    work_for_a_while();
    wait_for_agent();
    if (expects_agent())
        CHECK(!strstr(read_text(task_path(agent_id(), "status")), "Seccomp:\t0"));
}

CASE(filter_that_is_refused_changes_nothing)
{
    wait_for_agent();
    CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, opaque_size(8)) == -1);
    CHECK(errno == EFAULT);
    wait_for_agent();
}

CASE(filter_kills_the_last_thread)
{
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_DUMPABLE, 0);
        wait_for_agent();
        install(ANSWER(SCMP_ACT_KILL_THREAD, SYS_getppid), false);
        getppid();
        _exit(0);
    }
    CHECK(WIFSIGNALED(wait_status(child)));
}

/* As a sandbox's launcher does. The child's heap is locked for ever, and it does not use it. */
CASE(filter_in_a_bare_child_of_busy_threads)
{
    wait_for_agent();
    start_thread(churn_until_finished, NULL);
    struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    for (int i = 0; i < 30; i++) {
        usleep(1000);
        pid_t child = _Fork();
        if (child == 0) {
            alarm(20);
            _exit(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
                  prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){1, &allow}) != 0);
        }
        CHECK(wait_status(child) == 0);
    }
}
