#include "daemon/roles/control.h"

#include "daemon/recorder/clearance.h"
#include "daemon/roles/window_reader.h"

#include <errno.h>

enum {
    PAGE_PROCESSES = 96,
    PAGE_EVENTS = 128,
    /* Leaves room for the envelope of the page and of each entry. */
    PAGE_BYTES = FRAMING_MAX_BYTES - 2048,
};

/* A process, and the pid by which the asker knows it. */
struct sighting {
    uint32_t pid;
    struct process *process;
};

static int by_pid(const void *left, const void *right)
{
    return COMPARE(((const struct sighting *)left)->pid, ((const struct sighting *)right)->pid);
}

/* Those that the asker may see, in order of pid. The caller frees them. */
static struct sighting *sight_after(const struct registry *registry, const struct asker *asker,
                                    uint32_t after_pid, size_t *count)
{
    struct sighting *seen = must(calloc(registry->count + 1, sizeof *seen));
    *count = 0;
    for (size_t i = 0; i < registry->count; i++) {
        struct process *process = registry->processes[i];
        uint32_t pid = asker_pid_of(asker, &process->identity);
        if (process->has_reported && pid > after_pid)
            seen[(*count)++] = (struct sighting){pid, process};
    }
    qsort(seen, *count, sizeof *seen, by_pid);
    return seen;
}

static void list_processes(struct control *control, const struct asker *asker,
                           const Tcm__Frame *frame)
{
    CLEANUP(cleanup_free)
    struct process_message *messages = must(malloc(PAGE_PROCESSES * sizeof *messages));
    Tcm__Process *entries[PAGE_PROCESSES];
    Tcm__ProcessList list = TCM__PROCESS_LIST__INIT;
    list.processes = entries;

    uint64_t now_ms = monotonic_ms();
    size_t page_bytes = 0, count, next;
    CLEANUP(cleanup_free)
    struct sighting *seen =
        sight_after(control->registry, asker, frame->list_request->after_pid, &count);
    for (next = 0; next < count; next++) {
        struct process *process = seen[next].process;
        if (list.n_processes == PAGE_PROCESSES)
            break;
        if (!process->peer && !window_reader_look(control->roster, process, now_ms))
            continue;
        struct process_message *message = &messages[list.n_processes];
        process_describe(process, seen[next].pid, now_ms, message);
        page_bytes += tcm__process__get_packed_size(&message->process);
        if (page_bytes > PAGE_BYTES)
            break;
        entries[list.n_processes++] = &message->process;
    }
    MESSAGE_SET(list, more, next < count);

    Tcm__Host host = TCM__HOST__INIT;
    host.tuner = (char *)policy_mode_name(rules_daemon_settings(control->rules).tuner);
    MESSAGE_SET(host, idle_budget_bytes, steering_budget_bytes(control->steering));
    list.host = &host;

    peer_answer(asker->peer, frame->request_id, &FRAME_OF(PROCESS_LIST, process_list, &list));
}

static void list_events(struct control *control, const struct asker *asker, const Tcm__Frame *frame)
{
    _Static_assert(PAGE_EVENTS * (sizeof(struct event_record) + 64) < PAGE_BYTES, "a page fits");
    const struct events *events = control->events;
    Tcm__Event messages[PAGE_EVENTS];
    Tcm__Event *entries[PAGE_EVENTS];
    Tcm__EventList list = TCM__EVENT_LIST__INIT;
    list.events = entries;

    const struct event_record *next = events_next(events, frame->events_request->after_sequence);
    for (; next && list.n_events < PAGE_EVENTS; next = events_next(events, next->sequence)) {
        uint32_t pid = lineage_pid_for(asker->lineage, next->lineage, next->pid);
        if ((pid || !asker->lineage) && access_allows(&asker->peer->credentials, next->owner)) {
            entries[list.n_events] = &messages[list.n_events];
            events_describe(next, pid, entries[list.n_events++]);
        }
    }
    MESSAGE_SET(list, more, next != NULL);

    peer_answer(asker->peer, frame->request_id, &FRAME_OF(EVENT_LIST, event_list, &list));
}

static struct process *find_by_pid(struct control *control, const struct asker *asker, uint32_t pid)
{
    windows_admit_now(control->windows, asker->lineage ? 0 : pid);
    if (!asker->lineage)
        return registry_find(control->registry, pid);
    for (size_t i = 0; pid && i < control->registry->count; i++) {
        struct process *process = control->registry->processes[i];
        if (asker_pid_of(asker, &process->identity) == pid)
            return process;
    }
    return NULL;
}

/* A process that is not the asker's to see looks exactly like one that is not there. */
static struct process *find_target(struct control *control, const struct asker *asker,
                                   const Tcm__Frame *frame)
{
    struct process *process = find_by_pid(control, asker, frame->pid);
    if (!process || !asker_pid_of(asker, &process->identity) ||
        (!process->peer && !window_reader_look(control->roster, process, monotonic_ms())))
        return NULL;
    /* An administrator's change needs no fresh identity, which keeps `set --all` quick. */
    if (asker->peer->credentials.is_admin && frame->body_case == TCM__FRAME__BODY_APPLY)
        return process;
    bool alive = roster_refresh(control->roster, process, monotonic_ms());
    return alive && asker_pid_of(asker, &process->identity) ? process : NULL;
}

static void refuse_target(const struct asker *asker, const Tcm__Frame *frame)
{
    peer_refuse(asker->peer, frame->request_id, TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS,
                "tcmd knows no process %u that you may see", frame->pid);
}

static void send_picture(struct control *control, const struct asker *asker,
                         const Tcm__Frame *frame)
{
    struct process *process = find_target(control, asker, frame);
    if (!process || !process->has_reported) {
        refuse_target(asker, frame);
        return;
    }
    CLEANUP(arena_free) struct arena arena = {0};
    Tcm__StoredPicture *stored = picture_take(
        &(struct picture_sources){control->registry, control->events}, process, LEDGER_NOW, &arena);
    clearance_censor(stored, asker, asker_pid_of(asker, &process->identity));
    peer_answer_in_parcels(asker->peer, frame->request_id, &stored->picture->base);
}

static void relay(struct control *control, struct asker *asker, const Tcm__Frame *frame)
{
    struct peer *peer = asker->peer;
    uint64_t id = frame->request_id;
    struct process *process = find_target(control, asker, frame);
    if (!process) {
        refuse_target(asker, frame);
        return;
    }
    if (asker->request_count >= LIMIT_CONTROL_REQUESTS) {
        peer_refuse(peer, id, TCM__ERROR_CODE__ERROR_CODE_LIMIT,
                    "%d requests are unanswered; wait for those first", LIMIT_CONTROL_REQUESTS);
        return;
    }
    bool administers_host =
        !asker->lineage && (peer->credentials.is_admin || peer->account->is_unlimited);
    struct cause cause = {
        .kind = administers_host ? EVENT_ADMINISTERED : EVENT_BY_USER,
        .actor = "operator",
        .has_uid = true,
        .uid = peer->credentials.uid,
        .reason = "asked with tcmctl",
    };
    int error = request_send(control->requests, process, frame, asker, &cause);
    if (error == -EMSGSIZE)
        peer_refuse(peer, id, TCM__ERROR_CODE__ERROR_CODE_LIMIT,
                    "the request is over a process's limit of %d bytes",
                    FRAMING_MAX_TO_AGENT_BYTES);
    else if (error < 0)
        peer_refuse(peer, id, TCM__ERROR_CODE__ERROR_CODE_TIMEOUT,
                    "process %u has not answered its earlier requests; is it stopped?", frame->pid);
}

static uint32_t weight_of(Tcm__Frame__BodyCase kind)
{
    switch (kind) {
    case TCM__FRAME__BODY_LIST_REQUEST:
    case TCM__FRAME__BODY_EVENTS_REQUEST:
    case TCM__FRAME__BODY_INCIDENTS_REQUEST:
        return LIMIT_PAGE_WEIGHT;
    case TCM__FRAME__BODY_PICTURE_REQUEST:
        return LIMIT_PICTURE_WEIGHT;
    default:
        return 1;
    }
}

static void on_frame(void *part, void *session, Tcm__Frame *frame)
{
    struct control *control = part;
    struct asker *asker = session;
    struct peer *peer = asker->peer;
    struct account *account = peer->account;
    uint32_t count_per_s = LIMIT_USER_REQUESTS_PER_S / weight_of(frame->body_case);
    if (!account->is_unlimited && !rate_allows(&account->requests, count_per_s, monotonic_ms())) {
        peer_refuse(peer, 0, TCM__ERROR_CODE__ERROR_CODE_LIMIT,
                    "this user makes over %u such requests a second; slow down", count_per_s);
        connection_close(peer->connection, "it made too many requests");
        return;
    }

    switch (frame->body_case) {
    case TCM__FRAME__BODY_LIST_REQUEST:
        list_processes(control, asker, frame);
        break;
    case TCM__FRAME__BODY_EVENTS_REQUEST:
        list_events(control, asker, frame);
        break;
    case TCM__FRAME__BODY_INCIDENTS_REQUEST:
        archive_send_list(control->archive, asker, frame->request_id);
        break;
    case TCM__FRAME__BODY_PICTURE_REQUEST:
        if (frame->picture_request->has_incident_id)
            archive_send_incident(control->archive, asker, frame->request_id,
                                  frame->picture_request->incident_id);
        else
            send_picture(control, asker, frame);
        break;
    case TCM__FRAME__BODY_APPLY:
        MESSAGE_SET(*frame->apply, source, SOURCE_OPERATOR);
        relay(control, asker, frame);
        break;
    case TCM__FRAME__BODY_REPORT_REQUEST:
    case TCM__FRAME__BODY_RELEASE:
    case TCM__FRAME__BODY_PROFILE_REQUEST:
        relay(control, asker, frame);
        break;
    default:
        peer_refuse_unknown(peer, frame);
    }
}

static const char *admit(void *control, struct peer *peer, const Tcm__Hello *hello)
{
    (void)control, (void)hello;
    if (!peer->account->is_unlimited && peer->account->control_count >= LIMIT_USER_CONTROLS)
        return "this user has too many tcmctl commands running; end some";
    if (peer->credentials.pid == 0)
        return "tcmctl is outside tcmd's pid namespace, so their pids differ; run it in tcmd's "
               "container, or run tcmd on the host";
    struct lineage *lineage;
    /* In this order, so that what was read is known to be the peer's. */
    if (lineage_read(peer->credentials.pid, &lineage) < 0 ||
        !access_peer_lives(connection_fd(peer->connection), &peer->credentials)) {
        lineage_drop(lineage);
        return "tcmd cannot tell the pid namespace of the process that connected; it has ended, or "
               "/proc hides it";
    }
    peer->account->control_count++;
    struct asker *asker = peer->session = must(malloc(sizeof *asker));
    *asker = (struct asker){.peer = peer, .lineage = lineage};
    return NULL;
}

static void on_close(void *part, void *session)
{
    const struct control *control = part;
    struct asker *asker = session;
    if (control->archive)
        archive_forget_asker(control->archive, asker);
    asker->peer->account->control_count--;
    request_forget_asker(asker);
    lineage_drop(asker->lineage);
    free(asker);
}

struct role control_role(struct control *control)
{
    return (struct role){control, admit, NULL, on_frame, on_close};
}
