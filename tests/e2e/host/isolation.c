/* Signals, descriptors and namespaces, with one more thread in the process. */
#include "tests/e2e/host/field.h"

#include <poll.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

static void check_namespace_is_shared(const char *name)
{
    char ours[64] = "", agents[64] = "";
    wait_for_agent();
    CHECK(readlink(task_path(gettid(), name), ours, sizeof ours - 1) > 0);
    if (expects_agent())
        CHECK(readlink(task_path(agent_id(), name), agents, sizeof agents - 1) > 0 &&
              strcmp(ours, agents) == 0);
}

CASE(unshare_user_namespace)
{
    wait_for_agent();
    CHECK(unshare(CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWNET) == 0);
    check_namespace_is_shared("ns/user");
    check_namespace_is_shared("ns/net");
}

/* It fails unless the kernel counts exactly one thread, and does nothing else. */
CASE(unshare_again_and_again)
{
    wait_for_agent();
    for (int i = 0; i < 500; i++) {
        errno = EDOM;
        CHECK((i % 2 ? unshare(CLONE_THREAD) : syscall(SYS_unshare, CLONE_THREAD)) == 0);
        CHECK(errno == EDOM);
    }
    CHECK(unshare(-1) == -1 && errno == EINVAL);
    wait_for_agent();
}

/* A traced thread that has ended stays in the process until its tracer lets it go. */
CASE(unshare_while_the_agent_is_traced)
{
    wait_for_agent();
    int agent = agent_id();
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    pid_t tracer = fork();
    if (tracer == 0) {
        CHECK(!agent || ptrace(PTRACE_SEIZE, agent, 0, 0) == 0);
        raise(SIGSTOP);
        _exit(usleep(agent ? 200 * 1000 : 0));
    }
    CHECK(waitpid(tracer, NULL, WUNTRACED) == tracer && kill(tracer, SIGCONT) == 0);
    CHECK(unshare(CLONE_THREAD) == 0 && wait_status(tracer) == 0);
}

CASE(setns_into_user_and_mount_namespaces)
{
    pid_t holder = fork();
    if (holder == 0) {
        CHECK(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0);
        raise(SIGSTOP);
    }
    CHECK(waitpid(holder, NULL, WUNTRACED) == holder);
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/ns", holder);
    int directory = open(path, O_RDONLY);
    int user = openat(directory, "user", O_RDONLY);
    int mounts = openat(directory, "mnt", O_RDONLY);
    kill(holder, SIGKILL);

    wait_for_agent();
    CHECK(setns(user, CLONE_NEWUSER) == 0 && syscall(SYS_setns, mounts, 0) == 0);
    check_namespace_is_shared("ns/mnt");
}

static void be_pid_one(void)
{
    CHECK(getpid() == 1);
    wait_for_agent();
    CHECK(unshare(CLONE_THREAD) == 0);
}

/* The caller can have no more threads, but its child can. */
CASE(unshare_pid_namespace)
{
    wait_for_agent();
    CHECK(unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0);
    churn(20 * MIB);
    in_child(be_pid_one);
}

CASE(interposed_calls_are_no_cancellation_points)
{
    pid_t child = fork();
    if (child == 0) {
        wait_for_agent();
        pthread_cancel(pthread_self());
        _exit(unshare(0) == 0 && chroot("") == -1 ? 7 : 1);
    }
    CHECK(wait_status(child) == W_EXITCODE(7, 0));
}

CASE(blocked_signals_wait_for_the_program)
{
    wait_for_agent();
    sigset_t all, mask = {0}; /* an older glibc fills in only the first word */
    CHECK(pthread_sigmask(SIG_SETMASK, NULL, &mask) == 0 && sigisemptyset(&mask));
    sigfillset(&all);
    CHECK(pthread_sigmask(SIG_SETMASK, &all, NULL) == 0);
    int fd = signalfd(-1, &all, 0);
    for (int number = 1; number <= SIGRTMAX; number++) {
        if (number == SIGKILL || number == SIGSTOP || !sigismember(&all, number))
            continue;
        CHECK(kill(getpid(), number) == 0);
        usleep(1000); /* another thread's chance to take it */
        struct signalfd_siginfo information;
        if (number % 2)
            CHECK(sigwaitinfo(&all, NULL) == number);
        else
            CHECK(read(fd, &information, sizeof information) > 0 &&
                  (int)information.ssi_signo == number);
    }
    /* Nor does waking the agent leave a signal for the program. */
    CHECK(unshare(0) == 0 && sigpending(&mask) == 0 && sigisemptyset(&mask));
}

CASE(descriptors_are_the_programs_alone)
{
    wait_for_agent();
    int ends[2];
    CHECK(pipe(ends) == 0 && ends[0] == 3 && ends[1] == 4);
    for (int fd = 5; fd < 256; fd++)
        CHECK(fcntl(fd, F_GETFD) == -1 && dup2(ends[1], fd) == fd);
    int agent = agent_id();
    churn(4 * MIB);
    /* Long enough for a report. */
    CHECK(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, agent_is_connected() ? 1600 : 0) == 0);

    closefrom(ends[1]);
    char byte;
    CHECK(read(ends[0], &byte, 1) == 0);
    wait_for_agent();
    CHECK(agent_id() == agent);
}

static void close_pipe_after_agent_starts(void)
{
    int ends[2];
    CHECK(pipe(ends) == 0);
    int high = fcntl(ends[1], F_DUPFD, 700);
    struct flock lock = {.l_type = F_WRLCK};
    int locked = open(".", O_TMPFILE | O_RDWR, 0600);
    CHECK(fcntl(locked, F_SETLK, &lock) == 0);
    wait_for_agent();

    char byte;
    CHECK(close(ends[1]) == 0 && close(high) == 0 && read(ends[0], &byte, 1) == 0);
    CHECK(fcntl(locked, F_OFD_GETLK, &lock) == 0 && lock.l_type == F_WRLCK);
}

CASE(agent_keeps_no_pipe_open_and_drops_no_lock)
{
    wait_for_agent();
    in_child(close_pipe_after_agent_starts);
}

static int64_t cpu_ms(void)
{
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return used.tv_sec * 1000 + used.tv_nsec / 1000000;
}

/* As sshd's sandbox does. ppoll then fails at once, and no signal can be queued. */
CASE(limits_of_zero)
{
    wait_for_agent();
    bool is_connected = agent_is_connected();
    struct rlimit none = {0};
    CHECK(setrlimit(RLIMIT_NOFILE, &none) == 0 && setrlimit(RLIMIT_NPROC, &none) == 0 &&
          setrlimit(RLIMIT_SIGPENDING, &none) == 0);
    int64_t before_ms = cpu_ms();
    usleep(is_connected ? 1000 * 1000 : 0);
    CHECK(cpu_ms() - before_ms < 200);
    CHECK(unshare(CLONE_THREAD) == 0);
    churn(20 * MIB);
}
