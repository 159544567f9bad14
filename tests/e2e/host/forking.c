/* fork, and the other ways to make a process. */
#include "tests/e2e/host/field.h"

#include <dlfcn.h>
#include <sched.h>
#include <spawn.h>

extern pthread_mutex_t early_lock;
extern bool early_handlers_are_on;
extern int early_handler_count;

static void use_heap(void)
{
    churn(512 * KIB);
}

static void fork_beside(void *(*first)(void *), void *(*second)(void *), int fork_count)
{
    wait_for_agent();
    pthread_t threads[] = {start_thread(first, NULL), start_thread(second, NULL)};
    for (int i = 0; i < fork_count; i++)
        in_child(use_heap);
    is_finished = true;
    join(threads[0]);
    join(threads[1]);
}

CASE(fork_while_threads_allocate)
{
    fork_beside(churn_until_finished, churn_until_finished, 30);
}

static void *allocate_under_early_lock(void *unused)
{
    while (!is_finished) {
        pthread_mutex_lock(&early_lock);
        use_heap();
        pthread_mutex_unlock(&early_lock);
        usleep(100);
    }
    return unused;
}

CASE(fork_handlers_registered_before_ours_lock_and_start_threads)
{
    early_handlers_are_on = true;
    fork_beside(allocate_under_early_lock, churn_until_finished, 15);
    CHECK(early_handler_count == 2 * 15);
}

static void fork_again(void)
{
    in_child(use_heap);
    wait_for_agent();
}

CASE(fork_handlers_registered_after_ours_allocate)
{
    wait_for_agent();
    CHECK(pthread_atfork(use_heap, use_heap, use_heap) == 0);
    in_child(fork_again);
}

static FILE *contended_stream;

static void *allocate_holding_stream(void *unused)
{
    while (!is_finished) {
        flockfile(contended_stream);
        use_heap();
        funlockfile(contended_stream);
        usleep(100);
    }
    return unused;
}

static void *flush_all_streams(void *unused)
{
    while (!is_finished) {
        fflush(NULL);
        usleep(100);
    }
    return unused;
}

CASE(fork_while_one_thread_flushes_and_another_allocates_in_stdio)
{
    contended_stream = fopen("/dev/null", "w");
    fork_beside(allocate_holding_stream, flush_all_streams, 60);
}

static void free_then_allocate(void)
{
    free(arguments[0]);
    wait_for_agent();
}

CASE(child_that_frees_first_gets_an_agent)
{
    wait_for_agent();
    arguments[0] = malloc(100);
    in_child(free_then_allocate);
}

/* As shells do. The child borrows the parent's heap, and here its agent is due but not started. */
static void allocate_in_vfork_child(void)
{
    pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork)
    if (child == 0) {
        use_heap(); // NOLINT(clang-analyzer-unix.Vfork)
        _exit(status_number("Threads:") == 1 && unshare(CLONE_NEWUSER) == 0 ? 0 : 1);
    }
    CHECK(wait_status(child) == 0);
    use_heap();
    wait_for_agent();
}

CASE(vfork_child_allocates_and_unshares)
{
    wait_for_agent();
    in_child(allocate_in_vfork_child);
    pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork)
    if (child == 0)
        _exit(unshare(CLONE_NEWUSER)); // NOLINT(clang-analyzer-unix.Vfork)
    CHECK(wait_status(child) == 0);
    wait_for_agent();
}

CASE(posix_spawn_while_a_thread_allocates)
{
    wait_for_agent();
    pthread_t thread = start_thread(churn_until_finished, NULL);
    for (int i = 0; i < 20; i++) {
        pid_t child;
        CHECK(posix_spawnp(&child, "true", NULL, NULL, (char *[]){"true", NULL}, environ) == 0);
        CHECK(wait_status(child) == 0);
    }
    is_finished = true;
    join(thread);
}

static int use_heap_and_exit(void *unused)
{
    (void)unused;
    alarm(DEADLINE_MS / 1000);
    free(malloc(MIB));
    _exit(0);
}

/* A program with one thread may allocate in such a child. The test keeps the agent busy. */
CASE(fork_without_handlers)
{
    static _Alignas(16) char stack[256 * KIB];
    pid_t (*bare_fork)(void) = dlsym(RTLD_DEFAULT, "_Fork");
    wait_for_agent();
    for (int i = 0; i < (arguments[0] ? atoi(arguments[0]) : 30); i++) {
        free(malloc(MIB));
        pid_t child = i % 3 == 0   ? clone(use_heap_and_exit, stack + sizeof stack, SIGCHLD, NULL)
                      : i % 3 == 1 ? (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0)
                                   : (bare_fork ? bare_fork : fork)();
        if (child == 0)
            use_heap_and_exit(NULL);
        CHECK(wait_status(child) == 0);
    }
}

/* As sandboxes do. unshare replaces the agent, and setuid waits for a thread that has not run. */
CASE(bare_child_changes_its_user_just_after_the_agent_starts)
{
    wait_for_agent();
    for (int i = 0; i < 50; i++) {
        CHECK(unshare(0) == 0);
        pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
        if (child == 0) {
            alarm(DEADLINE_MS / 1000);
            _exit(setuid(getuid()));
        }
        CHECK(wait_status(child) == 0);
    }
}

/* The test reads to the end of stdout. */
CASE(daemonized_child_lets_go_of_its_pipes)
{
    wait_for_agent();
    if (fork() != 0)
        return;
    wait_for_agent();
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    pause();
}
