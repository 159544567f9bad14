#include "daemon/roles/window_reader.h"

#include "daemon/base/timer.h"

enum {
    POLL_MS = 15,
    /* How long a tcmctl waits to hear that a busy process has obeyed. */
    OBEY_PATIENCE_MS = 120,
    /* An agent connects a quarter of a second after it starts, if it can. */
    AGENT_PATIENCE_MS = 700,
    RSS_CHANGE_FRACTION = 32,
    MAX_ERROR_BYTES = 256,
};

static bool give_up(struct roster *roster, struct process *process, const char *fault)
{
    if (fault && !process->view->is_lost)
        roster_complain_of_window(roster, process->view->account, process->identity.pid, fault);
    process->view->is_lost = true;
    timer_start(process->view->errand, 0);
    return false;
}

/* An agent reads RSS itself. We do when the heap has changed, besides with each identity. */
static void take_report(struct roster *roster, struct process *process, struct view_report *from,
                        const struct request *request, uint64_t now_ms)
{
    struct view *view = process->view;
    uint64_t stats[WINDOW_MAX_STATS] = {0};
    for (size_t id = 0; id < from->report.n_stats; id++) {
        /* The agent's last report may be newer than the window. */
        bool is_counter = id < STAT_COUNT && stat_specs[id].kind == STAT_KIND_COUNTER;
        stats[id] =
            is_counter ? MAX(view->figures.stats[id], process->stats[id]) : view->figures.stats[id];
    }
    stats[STAT_RSS] = 0;
    uint64_t heap_bytes = stat_heap_bytes(stats);
    if (MAX(heap_bytes, view->rss_heap_bytes) - MIN(heap_bytes, view->rss_heap_bytes) >
        heap_bytes / RSS_CHANGE_FRACTION) {
        identity_read_rss(&process->identity);
        view->rss_heap_bytes = heap_bytes;
    }
    Tcm__Report report = from->report;
    report.stats = stats;
    roster_take_report(roster, process, &report, request, now_ms);
}

bool window_reader_look(struct roster *roster, struct process *process, uint64_t now_ms)
{
    struct view *view = process->view;
    if (process->view->is_lost || !window_file_is_in_use(&view->file))
        return give_up(roster, process, NULL);
    if (process->peer)
        return true;
    struct view_report read;
    bool has_changed;
    const char *fault = view_read(view, &read, &has_changed);
    bool hold_has_lapsed = view->hold_lapses_ms && now_ms >= view->hold_lapses_ms;
    bool needs_tunables = !process->has_reported || hold_has_lapsed ||
                          view->revision != window_file_revision(&view->file);
    if (fault || (needs_tunables && (fault = view_add_tunables(view, &read))))
        return give_up(roster, process, fault);
    if (hold_has_lapsed && read.reading.is_whole) {
        view->hold_lapses_ms = read.reading.orders.hold_ms = 0;
        view_send_orders(view, &read);
        has_changed = true;
    }
    if (process->has_reported ? has_changed : read.reading.is_whole)
        take_report(roster, process, &read, NULL, now_ms);
    return true;
}

static void refuse(struct request *request, Tcm__ErrorCode code, char *message)
{
    Tcm__Error error = TCM__ERROR__INIT;
    MESSAGE_SET(error, code, (uint32_t)code);
    error.message = message;
    request_complete(request, &FRAME_OF(ERROR, error, &error));
}

static void await_obedience(struct request *request, struct view_report *read, uint64_t now_ms)
{
    request->stage = REQUEST_IN_WINDOW;
    request->orders_sequence = view_send_orders(request->process->view, read);
    request->staged_ms = now_ms;
}

static const Tcm__Tunable *find_interval(const struct view_report *read)
{
    return report_find_tunable(&read->report, tunable_specs[TUNABLE_SAMPLE_INTERVAL_BYTES].name);
}

static bool is_sampling(const struct view_report *read)
{
    const Tcm__Tunable *interval = find_interval(read);
    return interval &&
           (interval->has_value_until_then ? interval->value_until_then : interval->value) > 0;
}

/* Only the thread can send stacks, and sampling earns it. Until then there is nothing to send. */
static void profile(struct request *request, struct view_report *read, uint64_t now_ms)
{
    struct view *view = request->process->view;
    if (is_sampling(read)) {
        refuse(request, TCM__ERROR_CODE__ERROR_CODE_UNSUPPORTED,
               view->figures.agent_reason == AGENT_REASON_REFUSED
                   ? "the process cannot start the thread that sends its samples; a seccomp "
                     "filter or a limit on threads forbids that"
                   : "the process is sampling, but its agent thread has not connected; it must be "
                     "able to reach tcmd's socket");
        return;
    }
    const Tcm__ProfileRequest *asked = request->frame->profile_request;
    if (asked->has_hold_token) {
        read->reading.orders.hold_token = MAX(asked->hold_token, 1);
        read->reading.orders.hold_ms = asked->hold_ms;
        view->hold_lapses_ms = now_ms + asked->hold_ms;
        view_send_orders(view, read);
    }
    const Tcm__Tunable *interval = find_interval(read);
    Tcm__Profile state = TCM__PROFILE__INIT;
    MESSAGE_SET(state, interval_bytes, interval ? (uint64_t)interval->value : 0);
    MESSAGE_SET(state, is_waiting, state.interval_bytes > 0);
    MESSAGE_SET(state, next_sequence, view->figures.sample_count);
    MESSAGE_SET(state, in_use_bytes, request->process->stats[STAT_IN_USE]);
    MESSAGE_SET(state, unsampled_bytes, state.in_use_bytes);
    request_complete(request, &FRAME_OF(PROFILE, profile, &state));
}

static void deliver(struct roster *roster, struct request *request, struct view_report *read,
                    uint64_t now_ms)
{
    struct process *process = request->process;
    char message[MAX_ERROR_BYTES];
    struct text why = text_over(message, sizeof message);
    switch (request->frame->body_case) {
    case TCM__FRAME__BODY_APPLY:
        if (!view_order_change(process->view, request->frame->apply, read, &why)) {
            refuse(request, TCM__ERROR_CODE__ERROR_CODE_INVALID, message);
            break;
        }
        await_obedience(request, read, now_ms);
        take_report(roster, process, read, request, now_ms);
        break;
    case TCM__FRAME__BODY_RELEASE:
        read->reading.orders.wants_release = true;
        await_obedience(request, read, now_ms);
        break;
    case TCM__FRAME__BODY_REPORT_REQUEST:
        view_add_details(process->view, request->frame->report_request, read);
        request_complete(request, &FRAME_OF(REPORT, report, &read->report));
        break;
    default:
        profile(request, read, now_ms);
    }
}

static void conclude(struct roster *roster, struct request *request, struct view_report *read,
                     uint64_t now_ms)
{
    if (request->frame->body_case == TCM__FRAME__BODY_RELEASE) {
        identity_read_rss(&request->process->identity);
        take_report(roster, request->process, read, request, now_ms);
    }
    request_complete(request, &FRAME_OF(REPORT, report, &read->report));
}

/* The oldest request that can take a step now, or NULL. */
static struct request *next_ready(const struct process *process, const struct view_report *read,
                                  uint64_t now_ms)
{
    struct request *queued = process->peer ? NULL : request_first_queued(process);
    uint64_t patience_ms = 0;
    if (queued && queued->frame->body_case == TCM__FRAME__BODY_PROFILE_REQUEST && is_sampling(read))
        patience_ms = LIMIT_ANSWER_MS - AGENT_PATIENCE_MS;
    else if (agent_reason_has_thread(read->report.agent_reason))
        patience_ms = AGENT_PATIENCE_MS;
    if (queued && now_ms >= queued->staged_ms + patience_ms)
        return queued;
    struct request *request;
    LIST_FOREACH(request, &process->requests, process_link)
        if (request->stage == REQUEST_IN_WINDOW &&
            (!request->asker || now_ms - request->staged_ms >= OBEY_PATIENCE_MS ||
             read->reading.settings.obeyed_sequence >= request->orders_sequence))
            break;
    return request;
}

static bool has_errands(const struct process *process)
{
    const struct request *request;
    LIST_FOREACH(request, &process->requests, process_link)
        if (request->stage != REQUEST_SENT)
            return true;
    return false;
}

void window_reader_serve(struct roster *roster, struct process *process)
{
    uint64_t now_ms = monotonic_ms();
    struct view_report read;
    while (window_reader_look(roster, process, now_ms) && has_errands(process)) {
        bool has_changed;
        const char *fault = view_read(process->view, &read, &has_changed);
        if (fault || (fault = view_add_tunables(process->view, &read))) {
            give_up(roster, process, fault);
            break;
        }
        if (!process->peer && read.reading.is_whole)
            take_report(roster, process, &read, NULL, now_ms);
        struct request *request = read.reading.is_whole ? next_ready(process, &read, now_ms) : NULL;
        if (!request) {
            timer_start(process->view->errand,
                        read.reading.is_whole ? POLL_MS : WINDOW_BEAT_MS / 4);
            break;
        }
        (request->stage == REQUEST_QUEUED ? deliver : conclude)(roster, request, &read, now_ms);
    }
    if (process->view->is_lost)
        roster_lose_window(roster, process);
}
