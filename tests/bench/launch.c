/* launch RUNS [NAME=VALUE...] COMMAND...: runs a command, and prints what it cost as a last line
 * of JSON. Times are means over the runs.
 *
 * A process's ru_maxrss starts from that of the process that spawned it, so the runner, which is
 * large, spawns through this program, which is small. The variables, LD_PRELOAD among them, reach
 * only the command. */
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static void run_once(char *const command[])
{
    /* Not vfork, whose child would count this program's mapped files. */
    pid_t child = fork();
    if (child < 0)
        err(1, "fork");
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execvp(command[0], command);
        err(127, "cannot run %s", command[0]);
    }

    int status;
    if (waitpid(child, &status, 0) < 0)
        err(1, "waitpid");
    if (WIFSIGNALED(status))
        errx(1, "%s: %s", command[0], strsignal(WTERMSIG(status)));
    if (WEXITSTATUS(status) != 0)
        errx(1, "%s: exit status %d", command[0], WEXITSTATUS(status));
}

static double seconds_of(struct timeval time)
{
    return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

int main(int argc, char *argv[])
{
    long run_count = argc > 2 ? strtol(argv[1], NULL, 10) : 0;
    int first = 2;
    while (first < argc && strchr(argv[first], '='))
        putenv(argv[first++]);
    if (run_count < 1 || first >= argc)
        errx(2, "usage: launch RUNS [NAME=VALUE...] COMMAND...");

    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long run = 0; run < run_count; run++)
        run_once(&argv[first]);
    clock_gettime(CLOCK_MONOTONIC, &end);

    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    double runs = (double)run_count;
    double seconds =
        (double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec) / 1e9;
    printf("\n{\"seconds\": %.9f, \"user_seconds\": %.6f, \"system_seconds\": %.6f, "
           "\"page_faults\": %ld, \"peak_rss_bytes\": %ld}\n",
           seconds / runs, seconds_of(usage.ru_utime) / runs, seconds_of(usage.ru_stime) / runs,
           usage.ru_minflt / run_count, usage.ru_maxrss * 1024);
    return 0;
}
