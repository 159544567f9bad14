#include "daemon/recorder/ending.h"

#include "daemon/base/timer.h"
#include "daemon/recorder/departure.h"

#include <signal.h>
#include <string.h>
#include <sys/wait.h>

enum {
    VERDICT_POLL_MS = 50,
    VERDICT_PATIENCE_MS = 500,
};

struct verdict {
    LIST_ENTRY(verdict) link;
    struct recorder *recorder;
    struct arena arena;
    Tcm__StoredPicture *stored;
    struct evidence evidence;
    uint64_t start_ticks;
    int pidfd;
    uint64_t deadline_ms;
    struct event *timer;
};

static void conclude(struct verdict *verdict, struct fate fate)
{
    Tcm__Incident *incident = verdict->stored->picture->incident;
    if (fate.has_status && WIFSIGNALED(fate.status))
        MESSAGE_SET(*incident, signal, (uint32_t)WTERMSIG(fate.status));
    else if (fate.has_status)
        MESSAGE_SET(*incident, exit_status, (uint32_t)WEXITSTATUS(fate.status));
    MESSAGE_SET(*incident, is_over, fate.has_ended);
    enum incident_kind kind = departure_judge(&verdict->evidence, fate);
    if (kind)
        dossier_record(verdict->recorder, verdict->stored, kind, &verdict->arena);
    LIST_REMOVE(verdict, link);
    arena_free(&verdict->arena);
    cleanup_close(&verdict->pidfd);
    event_free(verdict->timer);
    free(verdict);
}

static struct fate read_fate(const struct verdict *verdict)
{
    return fate_read((pid_t)verdict->stored->picture->process->pid, verdict->start_ticks,
                     verdict->pidfd);
}

static void on_verdict_due(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct verdict *verdict = context;
    struct fate fate = read_fate(verdict);
    if (fate.has_status || fate.is_gone || monotonic_ms() >= verdict->deadline_ms)
        conclude(verdict, fate);
    else
        timer_start(verdict->timer, VERDICT_POLL_MS);
}

/* The window is newer than the last report, and its last sample is newer than its figures. */
static void take_last_figures(struct process *process, const struct window_life *life)
{
    struct view_report read;
    bool has_changed;
    if (!process->view || view_read(process->view, &read, &has_changed) ||
        view_add_tunables(process->view, &read))
        return;
    uint64_t stats[STAT_COUNT];
    report_read_stats(&read.report, stats);
    uint64_t idle_bytes = stat_heap_bytes(stats) - stats[STAT_IN_USE];
    stats[STAT_IN_USE] = life->is_kept && life->heap_bytes > idle_bytes
                             ? life->heap_bytes - idle_bytes
                             : stats[STAT_IN_USE];
    /* The last reading may be from when the kernel was taking the process apart. */
    stats[STAT_RSS] = MAX(process->stats[STAT_RSS], history_recent_rss_bytes(&process->history));
    read.report.stats = stats;
    read.report.n_stats = STAT_COUNT;
    process_store_report(process, &read.report, monotonic_ms());
}

static int take_pidfd(struct dossier *dossier)
{
    if (!dossier->ended)
        return -1;
    int pidfd = event_get_fd(dossier->ended);
    event_free(dossier->ended);
    dossier->ended = NULL;
    access_release_descriptor(dossier->recorder->access);
    return pidfd;
}

static void await_verdict(struct recorder *recorder, struct process *process,
                          struct evidence evidence)
{
    struct verdict *verdict = must(malloc(sizeof *verdict));
    *verdict = (struct verdict){
        .recorder = recorder,
        .evidence = evidence,
        .start_ticks = process->identity.start_ticks,
        .pidfd = take_pidfd(process->dossier),
        .deadline_ms = monotonic_ms() + VERDICT_PATIENCE_MS,
        .timer = must(evtimer_new(recorder->base, on_verdict_due, verdict)),
    };
    verdict->stored =
        dossier_draft(recorder, process, evidence.has_new_failure && !evidence.kernel_has_killed,
                      &verdict->arena);
    LIST_INSERT_HEAD(&recorder->verdicts, verdict, link);
    timer_start(verdict->timer, VERDICT_POLL_MS);
}

static bool may_be_a_kill(struct fate fate)
{
    return !fate.has_status || (WIFSIGNALED(fate.status) && WTERMSIG(fate.status) == SIGKILL);
}

void ending_see_off(struct recorder *recorder, struct process *process)
{
    struct dossier *dossier = dossier_of(recorder, process);
    if (dossier->is_seen_off || !dossier_is_wanted(recorder))
        return;
    uint64_t now_ms = monotonic_ms();
    struct window_life life = dossier_life(process);
    struct evidence living = {.has_new_failure =
                                  dossier_take_failures(dossier, &life, !life.has_exited, now_ms)};
    struct evidence evidence = {
        .skipped_exit = life.is_kept,
        .has_new_failure = living.has_new_failure,
        .heap_bytes = MIN(life.heap_bytes, REPORT_MAX_BYTES),
        .inherited_bytes = MIN(life.inherited_bytes, REPORT_MAX_BYTES),
        .rss_bytes = process->stats[STAT_RSS],
    };
    dossier->is_seen_off = life.has_exited;
    if (!departure_is_notable(life.has_exited ? &living : &evidence))
        return;

    /* A window is let go after its process has begun to end, but an agent may hang up before. */
    const struct identity *identity = &process->identity;
    struct fate fate = fate_read(identity->pid, identity->start_ticks,
                                 dossier->ended ? event_get_fd(dossier->ended) : -1);
    if (life.has_exited || (process->view && !fate.may_be_ending)) {
        evidence = living;
    } else {
        dossier->is_seen_off = true;
        evidence.kernel_has_killed =
            may_be_a_kill(fate) &&
            pressure_claim_kill(process->steering ? process->steering->watch
                                                  : recorder->steering->pressure.host,
                                dossier->survived_count);
    }
    bool is_certain = departure_judge(&evidence, fate) != 0;
    bool is_possible = departure_is_notable(&evidence) && !fate.has_status && !fate.is_gone;
    if (is_certain ? dossier_may_record(recorder, process, now_ms)
                   : is_possible && dossier_is_within_rate(process, now_ms)) {
        take_last_figures(process, &life);
        await_verdict(recorder, process, evidence);
    }
}

void ending_note_survival(struct recorder *recorder, struct process *process)
{
    uint64_t kill_count = recorder->steering->pressure.host->kills.count;
    if (process->dossier->ended && process->dossier->survived_count != kill_count &&
        !fate_is_sealed(process->identity.pid))
        process->dossier->survived_count = kill_count;
}

void ending_note_offer(struct recorder *recorder, pid_t pid)
{
    struct process *process = registry_find(recorder->sources.registry, (uint32_t)pid);
    if (process && process->view && !window_file_is_in_use(&process->view->file)) {
        ending_see_off(recorder, process);
        process->dossier->is_seen_off = true;
    }
    struct verdict *verdict;
    LIST_FOREACH(verdict, &recorder->verdicts, link)
        if (verdict->stored->picture->process->pid == (uint32_t)pid)
            verdict->evidence =
                (struct evidence){.has_new_failure = verdict->evidence.has_new_failure};
}

void ending_forget(struct recorder *recorder, struct process *process)
{
    CLEANUP(cleanup_close)
    __attribute__((unused)) int pidfd = take_pidfd(dossier_of(recorder, process));
    free(process->dossier);
    process->dossier = NULL;
}

void ending_see_off_stranger(struct recorder *recorder, struct view *view)
{
    struct process *process = must(calloc(1, sizeof *process));
    process->view = view;
    struct identity *identity = &process->identity;
    struct window_life life = dossier_life(process);
    if (identity_init(identity, view->owner.pid, view->owner.uid) < 0 ||
        (view->owner.start_ticks && view->owner.start_ticks != identity->start_ticks)) {
        identity_free(identity);
        *identity = (struct identity){view->owner.pid, .start_ticks = view->owner.start_ticks ?: 1,
                                      .uid = view->owner.uid, .owner = view->owner.uid};
        memcpy(identity->name, life.name, sizeof identity->name - 1);
    }
    copy_string(process->release, sizeof process->release, view->file.header.release);
    dossier_take_window(recorder, process, view->is_stored);
    /* It lived only moments, so an older kill was another's. */
    const struct oom_count *kills = &recorder->steering->pressure.host->kills;
    if (!view->is_stored && monotonic_ms() - kills->rose_ms > OOM_COUNT_YOUNG_MS)
        process->dossier->survived_count = kills->count;
    ending_see_off(recorder, process);
    ending_forget(recorder, process);
    process_free(process);
}

bool ending_is_notable(const struct recorder *recorder, const struct window_life *life)
{
    return life->is_kept && dossier_is_wanted(recorder) &&
           (life->failure_count > 0 ||
            (!life->has_exited &&
             life->heap_bytes >= life->inherited_bytes + TUNABLE_SAMPLED_HEAP_BYTES));
}

static void on_ended(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct process *process = context;
    ending_see_off(process->dossier->recorder, process);
}

/* A pidfd tells of its end while its cgroup is still there, and may tell its status. */
void ending_watch(struct recorder *recorder, struct process *process)
{
    struct dossier *dossier = dossier_of(recorder, process);
    if (dossier->ended || dossier->is_seen_off)
        return;
    struct window_life life = dossier_life(process);
    bool is_large = life.heap_bytes >= TUNABLE_SAMPLED_HEAP_BYTES ||
                    process->stats[STAT_RSS] >= DEPARTURE_NOTABLE_BYTES;
    if (!is_large || (process->view && !life.is_kept) || !dossier_is_wanted(recorder) ||
        !access_hold_descriptor(recorder->access))
        return;
    int pidfd = fate_watch(&process->identity);
    if (pidfd < 0) {
        access_release_descriptor(recorder->access);
        return;
    }
    dossier->ended = must(event_new(recorder->base, pidfd, EV_READ, on_ended, process));
    event_add(dossier->ended, NULL);
}

void ending_stop(struct recorder *recorder)
{
    for (struct verdict *verdict = LIST_FIRST(&recorder->verdicts), *next; verdict;
         verdict = next) {
        next = LIST_NEXT(verdict, link);
        conclude(verdict, read_fate(verdict));
    }
}
