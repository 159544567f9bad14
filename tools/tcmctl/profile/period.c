#include "tools/tcmctl/profile/period.h"

#include "common/proc.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>

enum {
    RENEWAL_MS = 250,
    HOLD_MS = 2000,
    /* The process spends at most this fraction of the time on captures. */
    CAPTURE_COST_FACTOR = 20,
};

static volatile sig_atomic_t is_interrupted;

static void note_interrupt(int number)
{
    (void)number;
    is_interrupted = true;
}

struct period {
    struct profiled process;
    uint64_t first_sequence;
    /* The latest capture, in case the process ends. */
    struct capture *capture;
    bool has_capture;
    uint64_t next_capture_ms;
};

static int capture_anew(struct period *period)
{
    uint64_t start_ms = monotonic_ms();
    struct capture fresh = {0};
    int error = capture_stacks(&period->process, period->first_sequence, &fresh)
                    ?: capture_mappings(&period->process, &fresh);
    capture_free(error == 0 ? period->capture : &fresh);
    if (error == 0)
        *period->capture = fresh;
    period->has_capture |= error == 0;
    period->next_capture_ms = start_ms + (monotonic_ms() - start_ms) * CAPTURE_COST_FACTOR;
    return error;
}

static int renew(struct period *period, Tcm__Profile *state)
{
    if (monotonic_ms() < period->next_capture_ms)
        return capture_state(&period->process, state);
    int error = capture_anew(period);
    *state = period->capture->state;
    return error;
}

static int wait_out(struct period *period, uint64_t *duration_ms)
{
    const struct profiled *process = &period->process;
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
        error = renew(period, &state);
        elapsed_ms = monotonic_ms() - start_ms;
        if (error == 0 && state.interval_bytes == 0)
            error = client_explain(
                process->client, -ECANCELED,
                "somebody switched sampling off in process %u meanwhile; try again", process->pid);
        if (error == 0 && has_terminal)
            fprintf(stderr,
                    "\r\033[KSampling: %" PRIu64 " of %g s, %" PRIu64
                    " samples. Ctrl-C reports now.",
                    elapsed_ms / 1000, (double)*duration_ms / 1000,
                    state.next_sequence - period->first_sequence);
    }
    if (has_terminal)
        fputs("\r\033[K", stderr);
    signal(SIGINT, SIG_DFL);
    *duration_ms = MAX(MIN(*duration_ms, elapsed_ms), 1);
    return error;
}

int period_capture(struct client *client, uint32_t pid, uint64_t *duration_ms,
                   struct capture *capture, bool *has_ended)
{
    /* The totals so far come first, and without the hold, so that all that it samples counts. */
    CLEANUP(capture_free) struct capture before = {0};
    int error =
        capture_stacks(&(struct profiled){.client = client, .pid = pid}, UINT64_MAX, &before);
    struct period period = {{client, pid, (uint64_t)getpid() << 32 ^ monotonic_ms(), HOLD_MS},
                            before.state.next_sequence,
                            .capture = capture};
    Tcm__Profile state;
    if (error == 0)
        error = capture_state(&period.process, &state);
    if (error != 0)
        return error;
    error = wait_out(&period, duration_ms) ?: capture_anew(&period);
    *has_ended = error == -ESRCH || (error != 0 && proc_thread_has_ended(pid));
    if (*has_ended && !period.has_capture)
        return client_explain(client, -ECANCELED,
                              "process %u ended before its first samples arrived; 'tcmctl run "
                              "--profile FILE -- COMMAND' profiles a command from start to end",
                              pid);
    if (error != 0 && !*has_ended)
        return error;

    capture_subtract(capture, &before);
    /* If this fails, the hold lapses. */
    period.process.hold_ms = 0;
    capture_state(&period.process, &state);
    return 0;
}
