#include "daemon/state/request.h"

#include "common/frame.h"
#include "daemon/base/timer.h"

#include <errno.h>
#include <string.h>

static uint64_t patience_ms(Tcm__Frame__BodyCase kind)
{
    return kind == TCM__FRAME__BODY_RELEASE ? LIMIT_RELEASE_MS : LIMIT_ANSWER_MS;
}

uint32_t asker_pid_of(const struct asker *asker, const struct identity *identity)
{
    return access_allows(&asker->peer->credentials, identity->owner)
               ? lineage_pid_for(asker->lineage, identity->lineage, identity->pid)
               : 0;
}

static void detach_asker(struct request *request)
{
    LIST_REMOVE(request, asker_link);
    request->asker->request_count--;
    request->asker = NULL;
}

static void request_free(struct request *request)
{
    if (request->asker)
        detach_asker(request);
    LIST_REMOVE(request, process_link);
    request->process->request_count--;
    event_free(request->deadline);
    tcm__frame__free_unpacked(request->frame, NULL);
    free(request);
}

/* The request itself stays: the agent will still act on it, and its cause is needed then. */
static void on_overdue(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct request *request = context;
    if (!request->asker)
        return;
    peer_refuse(request->asker->peer, request->asker_id, TCM__ERROR_CODE__ERROR_CODE_TIMEOUT,
                "process %u did not answer within %d s; if it is stopped, it will act on the "
                "request when it continues",
                request->asked_pid, (int)(patience_ms(request->frame->body_case) / 1000));
    detach_asker(request);
}

int request_send(struct requests *requests, struct process *process, const Tcm__Frame *frame,
                 struct asker *asker, const struct cause *cause)
{
    Tcm__Frame sent = *frame;
    sent.base.n_unknown_fields = 0;
    sent.has_pid = sent.has_reply_to = false;
    MESSAGE_SET(sent, request_id, ++requests->last_id);
    uint8_t packed[FRAMING_MAX_TO_AGENT_BYTES];
    if (tcm__frame__get_packed_size(&sent) > sizeof packed)
        return -EMSGSIZE;
    const struct peer *agent = process->peer;
    if (process->request_count >= LIMIT_AGENT_REQUESTS ||
        (agent && (connection_is_backed_up(agent->connection) ||
                   (connection_send(agent->connection, &sent) < 0 && !process->view))))
        return -EBUSY;
    if (!agent)
        timer_start(process->view->errand, 0);

    struct request *request = must(malloc(sizeof *request));
    *request = (struct request){
        .process = process,
        .id = sent.request_id,
        .asker = asker,
        .asker_id = frame->request_id,
        .asked_pid = frame->pid,
        .frame = must(frame_decode(packed, tcm__frame__pack(&sent, packed))),
        .stage = agent ? REQUEST_SENT : REQUEST_QUEUED,
        .staged_ms = monotonic_ms(),
        .released_bytes = process->stats[STAT_RELEASED_BYTES],
        .cause = *cause,
        .deadline = must(evtimer_new(requests->base, on_overdue, request)),
    };
    LIST_INSERT_HEAD(&process->requests, request, process_link);
    process->request_count++;
    if (asker) {
        LIST_INSERT_HEAD(&asker->requests, request, asker_link);
        asker->request_count++;
        timer_start(request->deadline, patience_ms(request->frame->body_case));
    }
    return 0;
}

int request_assign(struct requests *requests, struct process *process, enum tunable_source source,
                   struct assignment *sent, const struct tunable_set *settings,
                   const struct cause *cause)
{
    if (sent->is_sent && memcmp(&sent->settings, settings, sizeof *settings) == 0)
        return 0;
    Tcm__Setting messages[TUNABLE_COUNT];
    Tcm__Setting *pointers[TUNABLE_COUNT];
    Tcm__Apply apply = TCM__APPLY__INIT;
    MESSAGE_SET(apply, source, source);
    MESSAGE_SET(apply, replace, true);
    MESSAGE_SET(apply, skip_invalid, true);
    apply.settings = pointers;
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        if (!tunable_set_has(settings, id))
            continue;
        tcm__setting__init(&messages[id]);
        messages[id].name = (char *)tunable_specs[id].name;
        MESSAGE_SET(messages[id], value, settings->values[id]);
        pointers[apply.n_settings++] = &messages[id];
    }

    int error = request_send(requests, process, &FRAME_OF(APPLY, apply, &apply), NULL, cause);
    if (error == 0)
        *sent = (struct assignment){true, *settings};
    return error;
}

struct request *request_first_queued(const struct process *process)
{
    struct request *request, *oldest = NULL;
    LIST_FOREACH(request, &process->requests, process_link)
        if (request->stage == REQUEST_QUEUED)
            oldest = request;
    return oldest;
}

void request_reroute(struct process *process)
{
    struct request *request;
    LIST_FOREACH(request, &process->requests, process_link)
        if (request->stage == REQUEST_SENT || (process->peer && !process->view))
            request->stage = REQUEST_QUEUED;
    while (process->peer && (request = request_first_queued(process))) {
        connection_send(process->peer->connection, request->frame);
        request->stage = REQUEST_SENT;
    }
    if (process->view)
        timer_start(process->view->errand, 0);
}

uint64_t request_released_bytes(const struct request *request)
{
    uint64_t now_bytes = request->process->stats[STAT_RELEASED_BYTES];
    return MIN(now_bytes - MIN(now_bytes, request->released_bytes), REPORT_MAX_BYTES);
}

struct request *request_find(const struct process *process, uint64_t id)
{
    struct request *request;
    LIST_FOREACH(request, &process->requests, process_link)
        if (request->id == id && request->stage == REQUEST_SENT)
            break;
    return request;
}

static void answer_with_process(const struct request *request, const Tcm__Report *report)
{
    struct process_message message;
    process_describe(request->process, request->asked_pid, monotonic_ms(), &message);
    Tcm__Report detailed = *report;
    detailed.stats = message.report.stats;
    detailed.n_stats = message.report.n_stats;
    message.process.report = &detailed;
    if (request->frame->body_case == TCM__FRAME__BODY_RELEASE)
        MESSAGE_SET(message.process, released_bytes, request_released_bytes(request));

    peer_answer(request->asker->peer, request->asker_id,
                &FRAME_OF(PROCESS, process, &message.process));
}

void request_complete(struct request *request, Tcm__Frame *answer)
{
    if (request->asker && answer->body_case == TCM__FRAME__BODY_REPORT)
        answer_with_process(request, answer->report);
    else if (request->asker && answer->body_case == TCM__FRAME__BODY_PROCESS)
        peer_refuse(request->asker->peer, request->asker_id, TCM__ERROR_CODE__ERROR_CODE_INVALID,
                    "process %u answered with an identity, which only tcmd may state",
                    request->asked_pid);
    else if (request->asker)
        peer_answer(request->asker->peer, request->asker_id, answer);
    request_free(request);
}

void request_fail_all(struct process *process)
{
    for (struct request *request = LIST_FIRST(&process->requests), *next; request; request = next) {
        next = LIST_NEXT(request, process_link);
        if (request->asker)
            peer_refuse(request->asker->peer, request->asker_id,
                        TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS,
                        "process %u left before it answered", request->asked_pid);
        request_free(request);
    }
}

void request_forget_asker(struct asker *asker)
{
    for (struct request *request = LIST_FIRST(&asker->requests), *next; request; request = next) {
        next = LIST_NEXT(request, asker_link);
        detach_asker(request);
    }
}
