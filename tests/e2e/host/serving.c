/* Long-lived processes, for the test to look at from outside. Each prints the pids to look for. */
#include "tests/e2e/host/field.h"

#include <sys/stat.h>

static void announce(void)
{
    allocate_once();
    char id[32] = "";
    CHECK(readlink("/proc/self", id, sizeof id - 1) > 0);
    dprintf(STDOUT_FILENO, "%s\n", id);
}

/* Answers each line with an allocation's worth of work. */
static void serve(void)
{
    for (char byte; read(STDIN_FILENO, &byte, 1) > 0;) {
        churn(2 * MIB);
        CHECK(write(STDOUT_FILENO, "\n", 1) == 1);
    }
}

CASE(plain)
{
    announce();
    serve();
}

CASE(daemonized_with_workers)
{
    allocate_once();
    if (fork() != 0)
        return;
    CHECK(chdir("/") == 0);
    if (fork() != 0)
        _exit(0);
    announce();
    for (int i = 0; i < 3; i++) {
        if (fork() == 0) {
            announce();
            break;
        }
    }
    closefrom(0);
    pause();
}

CASE(jailed)
{
    announce();
    CHECK(mkdir("jail", 0700) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    serve();
}
