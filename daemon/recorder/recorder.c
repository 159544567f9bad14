#include "daemon/recorder/recorder.h"

#include "daemon/base/timer.h"
#include "daemon/recorder/departure.h"

#include <signal.h>
#include <string.h>
#include <sys/wait.h>

enum {
    /* Between two incidents of one process's failures, or of one cgroup's pressure. */
    QUIET_MS = 10 * 60000,
    GROWTH_MIN_MS = 10 * 60000,
    GROWTH_MIN_BYTES = 64 * MIB,
    GROWTH_MIN_FRACTION = 5, /* of what the process holds now */
    GROWTH_LOOK_MS = 60000,
    /* A process that fills its cgroup faster than this is told of by its end alone. */
    CRITICAL_MIN_MS = 2000,
    CRITICAL_MIN_FRACTION = 10, /* of the limit */
    VERDICT_POLL_MS = 50,
    VERDICT_PATIENCE_MS = 500,
};

/* Of one process. */
struct recorder_state {
    struct recorder *recorder;
    struct event *ended; /* on its pidfd; NULL until it is large */
    bool is_seen_off;
    bool has_had_life;      /* in a window, whose count of failures is not that of the reports */
    uint64_t failure_count; /* that have been dealt with */
    uint64_t failure_ms;
    uint64_t growth_looked_ms;
    uint64_t grown_to_bytes; /* at its last incident of growth */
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

static bool is_on(const struct recorder *recorder)
{
    return recorder->archive->directory &&
           rules_daemon_settings(recorder->rules).recorder != POLICY_MODE_OFF;
}

static struct recorder_state *state_of(struct recorder *recorder, struct process *process)
{
    if (!process->recorder) {
        process->recorder = must(malloc(sizeof *process->recorder));
        *process->recorder = (struct recorder_state){
            recorder, .failure_count = process->stats[STAT_FAILED_ALLOCATIONS]};
    }
    return process->recorder;
}

/* Where the window does not keep it, the last report stands in. */
static struct window_life life_of(const struct process *process)
{
    struct window_life life = {0};
    if (process->view)
        window_file_read_life(&process->view->file, &life);
    return life.is_kept ? life
                        : (struct window_life){
                              .heap_bytes = stat_heap_bytes(process->stats),
                              .failure_count = process->stats[STAT_FAILED_ALLOCATIONS],
                          };
}

/* What stays the same from one run to the next. A scope's name and a pod's do not. */
static char *service_of(const struct identity *identity, struct arena *arena)
{
    const struct container *container = identity->container;
    if (container && *container->names.name) {
        CLEANUP(cleanup_free)
        char *name = format_string("%s%s%s", container->names.namespace,
                                   *container->names.namespace ? "/" : "", container->names.name);
        return arena_string(arena, name);
    }
    const char *ending = identity->unit && !container ? strrchr(identity->unit, '.') : NULL;
    return ending && strcmp(ending, ".service") == 0 ? arena_string(arena, identity->unit) : NULL;
}

/* An incident with no kind yet. */
static Tcm__StoredPicture *draft(struct recorder *recorder, struct process *process,
                                 bool is_of_failure, struct arena *arena)
{
    struct window_life life = life_of(process);
    Tcm__StoredPicture *stored = picture_take(
        &recorder->sources, process, is_of_failure ? LEDGER_MARK_FAILURE : LEDGER_NOW, arena);
    Tcm__Picture *picture = stored->picture;
    Tcm__Incident *incident = picture->incident =
        ARENA_MESSAGE(arena, Tcm__Incident, tcm__incident);
    MESSAGE_SET(*incident, unix_time_ms, picture->unix_time_ms);
    MESSAGE_SET(*incident, pid, picture->process->pid);
    MESSAGE_SET(*incident, uid, picture->process->uid);
    incident->name = picture->process->name;
    incident->service = service_of(&process->identity, arena);
    MESSAGE_SET(*incident, heap_bytes, stat_heap_bytes(process->stats));
    if (is_of_failure && life.is_kept) {
        incident->heap_bytes = MIN(life.failed_heap_bytes, REPORT_MAX_BYTES);
        MESSAGE_SET(*incident, failed_bytes, life.failed_bytes);
    }
    return stored;
}

/* Takes the arena. */
static void record(struct recorder *recorder, Tcm__StoredPicture *stored, enum incident_kind kind,
                   struct arena *arena)
{
    MESSAGE_SET(*stored->picture->incident, kind, kind);
    recorder->counts[kind]++;
    archive_add(recorder->archive, stored, arena);
}

/* A picture costs tcmd milliseconds and the disk a write, so a user may have only so many. */
static bool is_within_rate(const struct process *process, uint64_t now_ms)
{
    struct account *account = process->view   ? process->view->account
                              : process->peer ? process->peer->account
                                              : NULL;
    return !account || rate_allows(&account->incidents, LIMIT_USER_INCIDENTS_PER_S, now_ms);
}

static bool may_record(struct recorder *recorder, const struct process *process, uint64_t now_ms)
{
    bool is_allowed = is_within_rate(process, now_ms);
    if (!is_allowed)
        archive_count_loss(recorder->archive, "one user had too many at once");
    return is_allowed;
}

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
        record(verdict->recorder, verdict->stored, kind, &verdict->arena);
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

/* Whether there are new ones that are worth an incident. */
static bool take_failures(struct recorder_state *state, const struct window_life *life,
                          bool may_be_fatal, uint64_t now_ms)
{
    if (state->has_had_life && !life->is_kept)
        return false;
    bool is_news = life->failure_count > state->failure_count &&
                   (may_be_fatal || !state->failure_ms || now_ms - state->failure_ms >= QUIET_MS);
    state->failure_count = life->failure_count;
    if (is_news)
        state->failure_ms = now_ms;
    return is_news;
}

static int take_pidfd(struct recorder_state *state)
{
    if (!state->ended)
        return -1;
    int pidfd = event_get_fd(state->ended);
    event_free(state->ended);
    state->ended = NULL;
    access_release_descriptor(state->recorder->access);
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
        .pidfd = take_pidfd(process->recorder),
        .deadline_ms = monotonic_ms() + VERDICT_PATIENCE_MS,
        .timer = must(evtimer_new(recorder->base, on_verdict_due, verdict)),
    };
    verdict->stored =
        draft(recorder, process, evidence.has_new_failure && !evidence.kernel_has_killed,
              &verdict->arena);
    LIST_INSERT_HEAD(&recorder->verdicts, verdict, link);
    timer_start(verdict->timer, 0);
}

static bool may_be_a_kill(struct fate fate)
{
    return !fate.has_status || (WIFSIGNALED(fate.status) && WTERMSIG(fate.status) == SIGKILL);
}

void recorder_see_off(struct recorder *recorder, struct process *process)
{
    struct recorder_state *state = state_of(recorder, process);
    if (state->is_seen_off || !is_on(recorder))
        return;
    uint64_t now_ms = monotonic_ms();
    struct window_life life = life_of(process);
    struct evidence living = {.has_new_failure =
                                  take_failures(state, &life, !life.has_exited, now_ms)};
    struct evidence evidence = {
        .skipped_exit = life.is_kept,
        .has_new_failure = living.has_new_failure,
        .heap_bytes = MIN(life.heap_bytes, REPORT_MAX_BYTES),
        .inherited_bytes = MIN(life.inherited_bytes, REPORT_MAX_BYTES),
        .rss_bytes = process->stats[STAT_RSS],
    };
    state->is_seen_off = life.has_exited;
    if (!departure_is_notable(life.has_exited ? &living : &evidence))
        return;

    /* A window is let go after its process has begun to end, but an agent may hang up before. */
    const struct identity *identity = &process->identity;
    struct fate fate = fate_read(identity->pid, identity->start_ticks,
                                 state->ended ? event_get_fd(state->ended) : -1);
    if (life.has_exited || (process->view && !fate.may_be_ending)) {
        evidence = living;
    } else {
        state->is_seen_off = true;
        evidence.kernel_has_killed =
            may_be_a_kill(fate) &&
            pressure_claim_kill(process->steering ? process->steering->watch
                                                  : recorder->steering->pressure.host);
    }
    bool is_certain = departure_judge(&evidence, fate) != 0;
    bool is_possible = departure_is_notable(&evidence) && !fate.has_status && !fate.is_gone;
    if (is_certain ? may_record(recorder, process, now_ms)
                   : is_possible && is_within_rate(process, now_ms)) {
        take_last_figures(process, &life);
        await_verdict(recorder, process, evidence);
    }
}

void recorder_forget(struct recorder *recorder, struct process *process)
{
    CLEANUP(cleanup_close)
    __attribute__((unused)) int pidfd = take_pidfd(state_of(recorder, process));
    free(process->recorder);
    process->recorder = NULL;
}

void recorder_see_off_stranger(struct recorder *recorder, struct view *view)
{
    struct process *process = must(calloc(1, sizeof *process));
    process->view = view;
    struct identity *identity = &process->identity;
    struct window_life life = life_of(process);
    if (identity_init(identity, view->owner.pid, view->owner.uid) < 0 ||
        (view->owner.start_ticks && view->owner.start_ticks != identity->start_ticks)) {
        identity_free(identity);
        *identity = (struct identity){view->owner.pid, .start_ticks = view->owner.start_ticks ?: 1,
                                      .uid = view->owner.uid, .owner = view->owner.uid};
        memcpy(identity->name, life.name, sizeof identity->name - 1);
    }
    copy_string(process->release, sizeof process->release, view->file.header.release);
    recorder_take_window(recorder, process, view->is_stored);
    recorder_see_off(recorder, process);
    recorder_forget(recorder, process);
    process_free(process);
}

bool recorder_is_interested(const struct recorder *recorder, const struct window_life *life)
{
    return life->is_kept && is_on(recorder) &&
           (life->failure_count > 0 ||
            (!life->has_exited &&
             life->heap_bytes >= life->inherited_bytes + TUNABLE_SAMPLED_HEAP_BYTES));
}

static void on_ended(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct process *process = context;
    recorder_see_off(process->recorder->recorder, process);
}

/* A pidfd tells of its end while its cgroup is still there, and may tell its status. */
void recorder_watch(struct recorder *recorder, struct process *process)
{
    struct recorder_state *state = state_of(recorder, process);
    if (state->ended || state->is_seen_off)
        return;
    struct window_life life = life_of(process);
    bool is_large = life.heap_bytes >= TUNABLE_SAMPLED_HEAP_BYTES ||
                    process->stats[STAT_RSS] >= DEPARTURE_NOTABLE_BYTES;
    if (!is_large || (process->view && !life.is_kept) || !is_on(recorder) ||
        !access_hold_descriptor(recorder->access))
        return;
    int pidfd = fate_watch(&process->identity);
    if (pidfd < 0) {
        access_release_descriptor(recorder->access);
        return;
    }
    state->ended = must(event_new(recorder->base, pidfd, EV_READ, on_ended, process));
    event_add(state->ended, NULL);
}

void recorder_take_window(struct recorder *recorder, struct process *process, bool is_old)
{
    struct window_life life = life_of(process);
    struct recorder_state *state = state_of(recorder, process);
    state->is_seen_off = false;
    state->has_had_life = life.is_kept;
    if (life.is_kept)
        state->failure_count = is_old ? life.failure_count : 0;
}

static void look_for_failure(struct recorder *recorder, struct process *process, uint64_t now_ms)
{
    struct window_life life = life_of(process);
    if (!take_failures(process->recorder, &life, false, now_ms) ||
        !may_record(recorder, process, now_ms))
        return;
    struct arena arena = {0};
    record(recorder, draft(recorder, process, true, &arena), INCIDENT_ALLOCATION_FAILED, &arena);
}

/* The next incident comes when the process has doubled. */
static void look_for_growth(struct recorder *recorder, struct process *process, uint64_t now_ms)
{
    struct recorder_state *state = process->recorder;
    uint64_t held_bytes = process->stats[STAT_IN_USE] + report_outside_bytes(process->stats);
    if (held_bytes < MAX(2 * state->grown_to_bytes, GROWTH_MIN_BYTES) ||
        now_ms - state->growth_looked_ms < GROWTH_LOOK_MS)
        return;
    state->growth_looked_ms = now_ms;
    struct growth inside = history_growth(&process->history, HISTORY_IN_USE, GROWTH_MIN_MS);
    struct growth outside = history_growth(&process->history, HISTORY_OUTSIDE, GROWTH_MIN_MS);
    struct growth growth = inside.bytes >= outside.bytes ? inside : outside;
    if (growth.bytes < MAX(held_bytes / GROWTH_MIN_FRACTION, GROWTH_MIN_BYTES) ||
        !may_record(recorder, process, now_ms))
        return;
    state->grown_to_bytes = held_bytes;
    struct arena arena = {0};
    Tcm__StoredPicture *stored = draft(recorder, process, false, &arena);
    MESSAGE_SET(*stored->picture->incident, grown_bytes, growth.bytes);
    MESSAGE_SET(*stored->picture->incident, growth_ms, growth.duration_ms);
    record(recorder, stored, INCIDENT_GROWTH, &arena);
}

static struct process *largest_within(const struct registry *registry, const struct watch *watch)
{
    struct process *largest = NULL;
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        if (pressure_is_within(process->steering->watch, watch) &&
            (!largest || process->stats[STAT_RSS] > largest->stats[STAT_RSS]))
            largest = process;
    }
    return largest;
}

/* Once for each time that the cgroup turns critical, and of its largest process. */
static void look_for_pressure(struct recorder *recorder, struct watch *watch, uint64_t now_ms)
{
    if (!watch->directory || watch->gauge.level != PRESSURE_CRITICAL ||
        now_ms - watch->critical_ms < CRITICAL_MIN_MS || watch->recorded_ms >= watch->critical_ms ||
        (watch->recorded_ms && now_ms - watch->recorded_ms < QUIET_MS))
        return;
    watch->recorded_ms = now_ms;
    struct process *largest = largest_within(recorder->sources.registry, watch);
    if (largest->stats[STAT_RSS] < watch->gauge.reading.limit_bytes / CRITICAL_MIN_FRACTION ||
        !may_record(recorder, largest, now_ms))
        return;
    struct arena arena = {0};
    record(recorder, draft(recorder, largest, false, &arena), INCIDENT_PRESSURE, &arena);
}

void recorder_look(struct recorder *recorder, uint64_t now_ms)
{
    const struct registry *registry = recorder->sources.registry;
    bool records = is_on(recorder);
    if (records)
        pressure_count_kills(recorder->steering->pressure.host, now_ms);
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        if (!process->has_reported)
            continue;
        history_record(&process->history, process->stats, now_ms);
        if (!records || state_of(recorder, process)->is_seen_off ||
            (process->view && process->view->is_lost))
            continue;
        recorder_watch(recorder, process);
        look_for_failure(recorder, process, now_ms);
        look_for_growth(recorder, process, now_ms);
        look_for_pressure(recorder, pressure_worst(process->steering->watch), now_ms);
    }
}

void recorder_stop(struct recorder *recorder)
{
    for (struct verdict *verdict = LIST_FIRST(&recorder->verdicts), *next; verdict;
         verdict = next) {
        next = LIST_NEXT(verdict, link);
        conclude(verdict, read_fate(verdict));
    }
}
