#include "tools/tcmctl/profile/period.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>

enum {
    RENEWAL_MS = 250,
    HOLD_MS = 2000
};

static volatile sig_atomic_t is_interrupted;

static void note_interrupt(int number)
{
    (void)number;
    is_interrupted = true;
}

static int wait_out(const struct profiled *process, uint64_t first_sequence, uint64_t *duration_ms)
{
    bool has_terminal = isatty(STDERR_FILENO);
    if (!has_terminal)
        fprintf(stderr, "Sampling process %u for %g s...\n", process->pid,
                (double)*duration_ms / 1000);
    /* A second interrupt ends the command. */
    sigaction(SIGINT,
              &(struct sigaction){.sa_handler = note_interrupt,
                                  .sa_flags = (int)SA_RESETHAND | SA_RESTART},
              NULL);

    int error = 0;
    uint64_t start_ms = monotonic_ms();
    uint64_t elapsed_ms = 0;
    while (error == 0 && !is_interrupted && elapsed_ms < *duration_ms) {
        poll(NULL, 0, (int)MIN(RENEWAL_MS, *duration_ms - elapsed_ms));
        Tcm__Profile state = TCM__PROFILE__INIT;
        error = capture_state(process, &state);
        elapsed_ms = monotonic_ms() - start_ms;
        if (error == 0 && state.interval_bytes == 0) {
            snprintf(process->client->why, sizeof process->client->why,
                     "somebody switched sampling off in process %u meanwhile; try again",
                     process->pid);
            error = -ECANCELED;
        }
        if (error == 0 && has_terminal)
            fprintf(stderr,
                    "\r\033[KSampling: %" PRIu64 " of %g s, %" PRIu64
                    " samples. Ctrl-C reports now.",
                    elapsed_ms / 1000, (double)*duration_ms / 1000,
                    state.next_sequence - first_sequence);
    }
    if (has_terminal)
        fputs("\r\033[K", stderr);
    signal(SIGINT, SIG_DFL);
    *duration_ms = MAX(MIN(*duration_ms, elapsed_ms), 1);
    return error;
}

int period_capture(struct client *client, uint32_t pid, uint64_t *duration_ms,
                   struct capture *capture)
{
    struct profiled process = {client, pid, (uint64_t)getpid() << 32 ^ monotonic_ms(), HOLD_MS};
    /* The totals so far come first, and without the hold, so that all that it samples counts. */
    CLEANUP(capture_free) struct capture before = {0};
    int error =
        capture_stacks(&(struct profiled){.client = client, .pid = pid}, UINT64_MAX, &before);
    Tcm__Profile state;
    if (error == 0)
        error = capture_state(&process, &state);
    if (error == 0)
        error = wait_out(&process, before.state.next_sequence, duration_ms);
    if (error == 0)
        error = capture_stacks(&process, before.state.next_sequence, capture);
    if (error != 0)
        return error;

    capture_subtract(capture, &before);
    process.hold_ms = 0;
    return capture_state(&process, &state);
}
