#include "daemon/roles/windows.h"

#include "daemon/base/timer.h"
#include "daemon/roles/window_reader.h"

#include <errno.h>
#include <signal.h>

enum {
    WAIT_MS = 250,
    MUSTER_MS = 50,
};

struct newcomer {
    TAILQ_ENTRY(newcomer) link;
    int fd;
    struct credentials credentials;
    struct account *account;
    uint64_t offered_ms;
};

static bool has_ended(pid_t pid)
{
    return kill(pid, 0) < 0 && errno == ESRCH;
}

static bool is_notable(const struct windows *windows, int fd)
{
    struct window_life life = window_file_peek(fd);
    return ending_is_notable(windows->roster->recorder, &life);
}

static void on_errand(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    const struct view *view = context;
    window_reader_serve(view->roster, view->process);
}

/* Takes the descriptor, and the place that the account holds for it. */
static void adopt(struct windows *windows, int fd, struct account *account,
                  struct window_owner owner, bool is_stored)
{
    struct view *view = must(malloc(sizeof *view));
    *view = (struct view){
        .access = windows->access,
        .account = account,
        .owner = owner,
        .is_stored = is_stored,
        .errand = must(evtimer_new(windows->base, on_errand, view)),
        .roster = windows->roster,
    };
    const char *fault = window_file_open(&view->file, fd);
    if (fault)
        roster_complain_of_window(windows->roster, account, owner.pid, fault);
    struct process *process = !fault && window_file_is_in_use(&view->file)
                                  ? roster_add_window(windows->roster, view)
                                  : NULL;
    if (!process) {
        if (!fault && !window_file_is_in_use(&view->file))
            ending_see_off_stranger(windows->roster->recorder, view);
        view_free(view);
        return;
    }
    view->process = process;
    if (!is_stored) {
        view->owner.start_ticks = process->identity.start_ticks;
        view->is_stored = fd_store_add(fd, view->owner);
    }
    window_file_attend(&view->file, unix_time_ms());
    rules_enforce(windows->roster->rules, process);
    window_reader_look(windows->roster, process, monotonic_ms());
    dossier_take_window(windows->roster->recorder, process, is_stored);
}

static void dismiss(struct windows *windows, struct newcomer *newcomer)
{
    TAILQ_REMOVE(&windows->newcomers, newcomer, link);
    cleanup_close(&newcomer->fd);
    if (newcomer->account)
        access_release_window(windows->access, newcomer->account);
    free(newcomer);
}

static void admit(struct windows *windows, struct newcomer *newcomer)
{
    struct window_owner owner = {newcomer->credentials.pid, .uid = newcomer->credentials.uid};
    const char *fault = access_count_arrival(newcomer->account, monotonic_ms());
    if (fault || (fault = window_file_claim(&newcomer->fd))) {
        roster_complain_of_window(windows->roster, newcomer->account, owner.pid, fault);
    } else {
        adopt(windows, take_fd(&newcomer->fd), newcomer->account, owner, false);
        newcomer->account = NULL;
    }
    dismiss(windows, newcomer);
}

static void on_muster(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct windows *windows = context;
    uint64_t now_ms = monotonic_ms();
    for (struct newcomer *newcomer = TAILQ_FIRST(&windows->newcomers), *next; newcomer;
         newcomer = next) {
        next = TAILQ_NEXT(newcomer, link);
        /* In this order, so that what is peeked at is the last that an ended process wrote. */
        bool is_gone = has_ended(newcomer->credentials.pid);
        if ((!is_gone && now_ms - newcomer->offered_ms >= WAIT_MS) ||
            is_notable(windows, newcomer->fd))
            admit(windows, newcomer);
        else if (is_gone)
            dismiss(windows, newcomer);
    }
    if (!TAILQ_EMPTY(&windows->newcomers))
        timer_start(windows->muster, MUSTER_MS);
}

static const char *take_offer(void *part, const struct peer *peer, int fd)
{
    struct windows *windows = part;
    CLEANUP(cleanup_close) int offered = fd;
    if (peer->credentials.pid == 0)
        return ROSTER_OUTSIDE_NAMESPACE;
    ending_note_offer(windows->roster->recorder, peer->credentials.pid);
    if (has_ended(peer->credentials.pid) && !is_notable(windows, fd))
        return NULL;
    const char *refusal = access_hold_window(windows->access, peer->account);
    if (refusal)
        return refusal;
    struct newcomer *newcomer = must(malloc(sizeof *newcomer));
    *newcomer = (struct newcomer){
        .fd = take_fd(&offered),
        .credentials = peer->credentials,
        .account = peer->account,
        .offered_ms = monotonic_ms(),
    };
    TAILQ_INSERT_TAIL(&windows->newcomers, newcomer, link);
    if (!evtimer_pending(windows->muster, NULL))
        timer_start(windows->muster, MUSTER_MS);
    return NULL;
}

struct window_taker windows_taker(struct windows *windows)
{
    return (struct window_taker){windows, take_offer};
}

static void take_stored(void *context, int fd, struct window_owner owner)
{
    struct windows *windows = context;
    struct account *account = access_account(windows->access, owner.uid, owner.pid);
    if (access_hold_window(windows->access, account) == NULL) {
        adopt(windows, fd, account, owner, true);
    } else {
        fd_store_remove(owner);
        close(fd);
    }
}

int windows_recover(struct windows *windows)
{
    return fd_store_recover(take_stored, windows);
}

void windows_admit_now(struct windows *windows, uint32_t pid)
{
    for (struct newcomer *newcomer = TAILQ_FIRST(&windows->newcomers), *next; newcomer;
         newcomer = next) {
        next = TAILQ_NEXT(newcomer, link);
        if (pid == 0 || (uint32_t)newcomer->credentials.pid == pid)
            admit(windows, newcomer);
    }
}

void windows_look(struct windows *windows, uint64_t now_ms)
{
    const struct registry *registry = windows->roster->registry;
    uint64_t unix_ms = unix_time_ms();
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        if (process->view && window_reader_look(windows->roster, process, now_ms))
            window_file_attend(&process->view->file, unix_ms);
    }
}

void windows_start(struct windows *windows)
{
    TAILQ_INIT(&windows->newcomers);
    windows->muster = must(evtimer_new(windows->base, on_muster, windows));
}

void windows_stop(struct windows *windows)
{
    for (struct newcomer *newcomer = TAILQ_FIRST(&windows->newcomers), *next; newcomer;
         newcomer = next) {
        next = TAILQ_NEXT(newcomer, link);
        dismiss(windows, newcomer);
    }
    const struct registry *registry = windows->roster->registry;
    for (size_t i = registry->count; i-- > 0;) {
        struct process *process = registry->processes[i];
        if (!process->view)
            continue;
        /* So that the process looks for the next tcmd at its next slow path. */
        window_file_attend(&process->view->file, unix_time_ms() - 2 * (uint64_t)WINDOW_BEAT_MS);
        process->view->is_stored = false;
        roster_lose_window(windows->roster, process);
    }
    event_free(windows->muster);
}
