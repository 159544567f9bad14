/* Installs a seccomp filter, then runs `launcher work` on the library that is its argument. */
#include "tests/e2e/host/filters.h"

static void launch(scmp_filter_ctx filter)
{
    setenv("LD_PRELOAD", arguments[0], 1);
    bool is_init = getpid() == 1;
    install(filter, false);
    if (is_init && fork() != 0)
        pause();
    execl(program_invocation_name, "launcher", "work", NULL);
    CHECK(!"exec");
}

CASE(sandbox)
{
    launch(ANSWER(SCMP_ACT_KILL_PROCESS, SYS_clone, SYS_clone3, SYS_socket, SYS_prctl, SYS_gettid,
                  SYS_getpid, SYS_mincore, SYS_membarrier, SYS_sched_getaffinity));
}

CASE(socketless)
{
    launch(ANSWER(SCMP_ACT_KILL_PROCESS, SYS_socket));
}

/* What @system-service leaves out, or @resources takes away, and libtcm could want. */
CASE(service)
{
    setenv("INVOCATION_ID", "1", 1);
    launch(ANSWER(SCMP_ACT_KILL_PROCESS, SYS_mincore, SYS_sched_setaffinity, SYS_sched_setscheduler,
                  SYS_setpriority, SYS_pidfd_getfd));
}

/* An old runtime's default: calls that it does not know fail. */
CASE(container)
{
    launch(ANSWER(SCMP_ACT_ERRNO(ENOSYS), SYS_clone3, SYS_close_range, SYS_membarrier));
}

/* So old that the agent cannot have descriptors of its own. */
CASE(closed_container)
{
    launch(ANSWER(SCMP_ACT_ERRNO(EPERM), SYS_close_range, SYS_unshare));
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
