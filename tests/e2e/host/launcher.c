/* Installs a seccomp filter, then runs `launcher work` on the library that is its argument. */
#include "tests/e2e/host/filters.h"

static void run_work(void)
{
    setenv("LD_PRELOAD", arguments[0], 1);
    execl(program_invocation_name, "launcher", "work", NULL);
    CHECK(!"exec");
}

static void launch(scmp_filter_ctx filter)
{
    install(filter, false);
    run_work();
}

static void go_on_in_a_child(void)
{
    pid_t child = fork();
    if (child != 0)
        _exit(wait_status(child) != 0);
}

static void launch_in_a_child(scmp_filter_ctx filter)
{
    install(filter, false);
    go_on_in_a_child();
    run_work();
}

static void be_started_by_systemd(void)
{
    char id[16];
    snprintf(id, sizeof id, "%d", getpid());
    setenv("SYSTEMD_EXEC_PID", id, 1);
}

static scmp_filter_ctx sandbox_filter(void)
{
    return ANSWER(SCMP_ACT_KILL_PROCESS, SYS_clone, SYS_clone3, SYS_socket, SYS_prctl, SYS_gettid,
                  SYS_getpid, SYS_mincore, SYS_membarrier, SYS_sched_getaffinity, SYS_memfd_create);
}

/* What @system-service leaves out, or @resources takes away, and libtcm could want. */
#define SERVICE_FILTER(...)                                                                   \
    ANSWER(SCMP_ACT_KILL_PROCESS, SYS_mincore, SYS_sched_setaffinity, SYS_sched_setscheduler, \
           SYS_setpriority, SYS_pidfd_getfd, ##__VA_ARGS__)

/* An old runtime's default: calls that it does not know fail. */
static scmp_filter_ctx container_filter(void)
{
    return ANSWER(SCMP_ACT_ERRNO(ENOSYS), SYS_clone3, SYS_close_range, SYS_membarrier);
}

CASE(sandbox)
{
    launch(sandbox_filter());
}

CASE(socketless)
{
    launch(ANSWER(SCMP_ACT_KILL_PROCESS, SYS_socket));
}

CASE(service)
{
    be_started_by_systemd();
    launch(SERVICE_FILTER());
}

CASE(script_of_a_service)
{
    be_started_by_systemd();
    launch_in_a_child(SERVICE_FILTER());
}

/* As systemd's manual advises beside MemoryDenyWriteExecute=. */
CASE(service_without_memfd)
{
    be_started_by_systemd();
    launch(SERVICE_FILTER(SYS_memfd_create));
}

CASE(service_without_sockets)
{
    be_started_by_systemd();
    launch(SERVICE_FILTER(SYS_socket, SYS_connect, SYS_sendmsg));
}

CASE(sandbox_of_a_service)
{
    be_started_by_systemd();
    install(SERVICE_FILTER(), false);
    go_on_in_a_child();
    launch(sandbox_filter());
}

CASE(sandbox_as_pid_1)
{
    launch(sandbox_filter());
}

CASE(pod_as_pid_1)
{
    setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1", 1);
    launch(container_filter());
}

CASE(container)
{
    launch_in_a_child(container_filter());
}

/* As Docker does. */
CASE(container_by_root)
{
    scmp_filter_ctx filter = container_filter();
    CHECK(seccomp_attr_set(filter, SCMP_FLTATR_CTL_NNP, 0) == 0);
    launch(filter);
}

CASE(container_that_kills)
{
    launch_in_a_child(ANSWER(SCMP_ACT_KILL_PROCESS, SYS_socket));
}

/* So old that the agent cannot have descriptors of its own. */
CASE(closed_container)
{
    launch_in_a_child(ANSWER(SCMP_ACT_ERRNO(EPERM), SYS_close_range, SYS_unshare));
}

CASE(work)
{
    int ends[2];
    CHECK(pipe(ends) == 0 && dup2(ends[1], 700) == 700 && close(ends[1]) == 0);
    work_for_a_while();
    char byte;
    CHECK(close(700) == 0 && read(ends[0], &byte, 1) == 0);
    printf("%s\n", agent_id() ? "agent" : "no agent");
    fflush(stdout);
    pause();
}
