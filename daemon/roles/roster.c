#include "daemon/roles/roster.h"

#include "common/human.h"

enum {
    /* Reading an identity costs a dozen reports, so a large host reads each less often. */
    REFRESHES_PER_TICK = 32,
    IDENTITY_FRESH_MS = 1500,
};

/* Files the process under its present name, unit and cgroup. */
static void place(struct roster *roster, struct process *process)
{
    if (process->tally)
        tally_leave(process->tally, process->identity_ms);
    process->tally = tally_join(roster->tallies, &process->identity);
    steering_place(roster->steering, process);
}

const char *roster_add(struct roster *roster, struct peer *peer, const char *release)
{
    if (peer->credentials.pid == 0)
        return "the process is outside tcmd's pid namespace; run tcmd on the host";
    if (!access_has_room_for_agent(roster->access))
        return "tcmd has no file descriptors for more processes; raise its limit (LimitNOFILE=)";

    struct process *process = must(calloc(1, sizeof *process));
    if (identity_init(&process->identity, peer->credentials.pid, peer->credentials.uid) < 0) {
        process_free(process);
        return "the process that connected has ended or changed its user";
    }
    process->identity_ms = monotonic_ms();
    copy_string(process->release, sizeof process->release, release);

    struct process *earlier = registry_find(roster->registry, (uint32_t)peer->credentials.pid);
    if (earlier)
        roster_remove(roster, earlier);
    registry_add(roster->registry, process);
    place(roster, process);
    process->peer = peer;
    peer->session = process;
    return NULL;
}

void roster_remove(struct roster *roster, struct process *process)
{
    request_fail_all(process);
    registry_remove(roster->registry, process);
    tally_leave(process->tally, monotonic_ms());
    steering_remove(process);
    peer_dismiss(process->peer);
    process_free(process);
}

bool roster_refresh(struct roster *roster, struct process *process, uint64_t now_ms)
{
    process->identity_ms = now_ms;
    int changed = identity_refresh(&process->identity);
    if (changed < 0) {
        connection_close(process->peer->connection, NULL);
    } else if (changed) {
        place(roster, process);
        rules_enforce(roster->rules, process);
    }
    return changed >= 0;
}

void roster_refresh_stale(struct roster *roster, uint64_t now_ms)
{
    const struct registry *registry = roster->registry;
    for (size_t i = 0; i < MIN(registry->count, REFRESHES_PER_TICK); i++) {
        struct process *process = registry->processes[roster->refresh_turn++ % registry->count];
        if (now_ms - process->identity_ms >= IDENTITY_FRESH_MS)
            roster_refresh(roster, process, now_ms);
    }
}

/* Events come from what the process reports, so they say what happened, not what was asked. */
static void record_changes(struct events *events, const struct process *process,
                           const Tcm__Report *report, const struct cause *cause)
{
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

void roster_take_report(struct roster *roster, struct process *process, const Tcm__Report *report,
                        const struct request *request, uint64_t now_ms)
{
    static const struct cause own_doing = {EVENT_BY_USER, "program", .reason = "its own call"};
    bool was_assigned = request && request->kind == TCM__FRAME__BODY_APPLY;
    record_changes(roster->events, process, report, was_assigned ? &request->cause : &own_doing);
    bool is_first = !process->has_reported;
    process_store_report(process, report, now_ms);
    tally_count(process->tally, process->growth);
    if (is_first)
        steering_update(roster->steering, process);

    if (was_assigned && report->n_skipped > 0)
        events_add(roster->events, &process->identity, &request->cause,
                   "its libtcm passed over %s%s", report->skipped[0],
                   report->n_skipped > 1 ? " and more" : "");
    if (request && request->kind == TCM__FRAME__BODY_RELEASE)
        events_add(roster->events, &process->identity, &request->cause, "released %s",
                   human_bytes(process->growth[STAT_RELEASED_BYTES]).text);
}
