/* fork takes locks of libc's after the fork handlers have run, and libc allocates under each. */
#include "tests/e2e/host/field.h"

#include <pwd.h>

static void do_nothing(void)
{
}

static void fork_beside(void *(*work)(void *))
{
    alarm(DEADLINE_MS / 1000);
    pthread_t thread = start_thread(work, NULL);
    while (!is_finished)
        in_child(allocate_once);
    join(thread);
}

static void *register_handlers(void *unused)
{
    for (int i = 0; i < 20000; i++)
        CHECK(pthread_atfork(NULL, do_nothing, NULL) == 0);
    is_finished = true;
    return unused;
}

static void fork_beside_registrations(void)
{
    fork_beside(register_handlers);
}

CASE(the_list_of_fork_handlers_grows)
{
    for (int run = 0; run < 30; run++)
        in_child(fork_beside_registrations);
}

/* A thread's first call is a slow path, whatever its size. */
static void *run_commands(void *unused)
{
    FILE *pipes[10];
    for (size_t i = 0; i < LENGTH(pipes); i++)
        CHECK((pipes[i] = popen("exit 0", "r"))); // NOLINT(cert-env33-c)
    for (size_t i = 0; i < LENGTH(pipes); i++)
        CHECK(pclose(pipes[i]) == 0);
    char buffer[4096];
    struct passwd entry, *found;
    CHECK(getpwuid_r(0, &entry, buffer, sizeof buffer, &found) == 0);
    return unused;
}

static void *run_commands_in_new_threads(void *unused)
{
    for (int i = 0; i < 20; i++)
        join(start_thread(run_commands, NULL));
    is_finished = true;
    return unused;
}

CASE(popen_and_the_name_service_allocate)
{
    unsetenv("LD_PRELOAD");
    fork_beside(run_commands_in_new_threads);
}

static void *free_stacks(void *unused)
{
    allocate_once();
    return unused;
}

/* libc frees the TLS of the stacks that it drops, with its list of stacks locked. */
CASE(no_thread_starts_while_libc_drops_a_stack)
{
    alarm(DEADLINE_MS / 1000);
    pthread_attr_t large;
    pthread_attr_init(&large);
    pthread_attr_setstacksize(&large, 64 * MIB);
    for (int i = 0; i < 60; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, &large, free_stacks, NULL) == 0);
        free_all(allocate_all(i % 2 ? 12 * MIB : 0, MIB));
        join(thread);
    }
}
