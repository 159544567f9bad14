#include "daemon/roles/agent.h"

#include "common/human.h"
#include "daemon/state/request.h"

#include <string.h>

enum {
    /* Reading an identity costs a dozen reports, so a large host reads each less often. */
    REFRESHES_PER_TICK = 32,
    IDENTITY_FRESH_MS = 1500,
};

/* Files the process under its present name, unit and cgroup. */
static void place(struct daemon *daemon, struct process *process)
{
    if (process->tally)
        tally_leave(process->tally, process->identity_ms);
    process->tally = tally_join(&daemon->tallies, &process->identity);
    steering_place(daemon, process);
}

const char *agent_register(struct peer *peer, const Tcm__Hello *hello)
{
    struct daemon *daemon = peer->daemon;
    if (peer->credentials.pid == 0)
        return "the process is outside tcmd's pid namespace; run tcmd on the host";
    if (!access_has_room_for_agent(&daemon->access))
        return "tcmd has no file descriptors for more processes; raise its limit (LimitNOFILE=)";

    struct process *process = must(calloc(1, sizeof *process));
    if (identity_init(&process->identity, peer->credentials.pid, peer->credentials.uid) < 0) {
        process_free(process);
        return "the process that connected has ended or changed its user";
    }
    process->identity_ms = monotonic_ms();
    copy_string(process->release, sizeof process->release, hello->release);

    struct process *earlier = registry_find(&daemon->registry, (uint32_t)peer->credentials.pid);
    if (earlier)
        agent_unregister(earlier);
    registry_add(&daemon->registry, process);
    place(daemon, process);
    process->peer = peer;
    peer->process = process;
    return NULL;
}

void agent_unregister(struct process *process)
{
    struct peer *peer = process->peer;
    request_fail_all(process);
    registry_remove(&peer->daemon->registry, process);
    tally_leave(process->tally, monotonic_ms());
    steering_remove(process);
    process_free(process);
    peer->process = NULL;
    connection_close(peer->connection, NULL);
}

bool agent_refresh(struct process *process, uint64_t now_ms)
{
    process->identity_ms = now_ms;
    int changed = identity_refresh(&process->identity);
    if (changed < 0) {
        connection_close(process->peer->connection, NULL);
    } else if (changed) {
        place(process->peer->daemon, process);
        rules_enforce(process->peer->daemon, process);
    }
    return changed >= 0;
}

void agent_refresh_stale(struct daemon *daemon, uint64_t now_ms)
{
    const struct registry *registry = &daemon->registry;
    for (size_t i = 0; i < MIN(registry->count, REFRESHES_PER_TICK); i++) {
        struct process *process = registry->processes[daemon->refresh_turn++ % registry->count];
        if (now_ms - process->identity_ms >= IDENTITY_FRESH_MS)
            agent_refresh(process, now_ms);
    }
}

int agent_assign(struct process *process, enum tunable_source source, struct assignment *sent,
                 const struct tunable_set *settings, const struct cause *cause)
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

    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.body_case = TCM__FRAME__BODY_APPLY;
    frame.apply = &apply;
    int error = request_send(process, &frame, NULL, cause);
    if (error == 0)
        *sent = (struct assignment){true, *settings};
    return error;
}

/* Events come from what the process reports, so they say what happened, not what was asked. */
static void record_changes(const struct process *process, const Tcm__Report *report,
                           const struct cause *cause)
{
    struct events *events = &process->peer->daemon->events;
    for (enum tunable_id id = 0; report->n_tunables > 0 && id < TUNABLE_COUNT; id++) {
        const char *name = tunable_specs[id].name;
        const struct process_tunable *old = process_find_tunable(process, name);
        const Tcm__Tunable *new = report_find_tunable(report, name);
        if (!old || !new || (old->value == new->value && old->source == new->source))
            continue;
        /* A default that follows the load is nobody's doing. */
        if (old->source != SOURCE_DEFAULT || new->source != SOURCE_DEFAULT)
            events_add(events, &process->identity, cause, "%s: %s -> %s", name,
                       human_tunable(id, old->value).text, human_tunable(id, new->value).text);
    }
}

static void take_report(struct process *process, const Tcm__Report *report,
                        const struct request *request, uint64_t now_ms)
{
    static const struct cause own_doing = {EVENT_BY_USER, "program", .reason = "its own call"};
    struct daemon *daemon = process->peer->daemon;
    bool was_assigned = request && request->kind == TCM__FRAME__BODY_APPLY;
    record_changes(process, report, was_assigned ? &request->cause : &own_doing);
    bool is_first = !process->has_reported;
    process_store_report(process, report, now_ms);
    tally_count(process->tally, process->growth);
    if (is_first)
        steering_update(daemon, process);

    if (was_assigned && report->n_skipped > 0)
        events_add(&daemon->events, &process->identity, &request->cause,
                   "its libtcm passed over %s%s", report->skipped[0],
                   report->n_skipped > 1 ? " and more" : "");
    if (request && request->kind == TCM__FRAME__BODY_RELEASE)
        events_add(&daemon->events, &process->identity, &request->cause, "released %s",
                   human_bytes(process->growth[STAT_RELEASED_BYTES]).text);
}

static bool may_speak_unasked(struct peer *peer, uint64_t now_ms)
{
    return rate_allows(&peer->frames, LIMIT_AGENT_FRAMES_PER_S, now_ms) &&
           (peer->account->is_unlimited ||
            rate_allows(&peer->account->frames, LIMIT_USER_FRAMES_PER_S, now_ms));
}

void agent_handle(struct peer *peer, Tcm__Frame *frame)
{
    struct process *process = peer->process;
    uint64_t now_ms = monotonic_ms();
    struct request *request = request_find(process, frame->reply_to);
    if (!request && !may_speak_unasked(peer, now_ms)) {
        connection_close(peer->connection, "it sent too many frames");
        return;
    }

    if (frame->body_case == TCM__FRAME__BODY_REPORT)
        take_report(process, frame->report, request, now_ms);
    else if (!request)
        peer_refuse_unknown(peer, frame);
    if (request)
        request_complete(request, frame);
}
