#include "daemon/roles/roster.h"

#include "common/human.h"
#include "daemon/base/timer.h"

#include <string.h>

enum {
    /* Reading an identity costs a dozen reports, so a large host reads each less often. */
    REFRESHES_PER_TICK = 32,
    IDENTITY_FRESH_MS = 1500,
};

static void join_tally(struct roster *roster, struct process *process, uint64_t now_ms)
{
    tally_leave(process->tally, now_ms);
    /* So that a new container does not first get series without its names. */
    process->tally = container_awaits_name(process->identity.container)
                         ? NULL
                         : tally_join(roster->tallies, &process->identity);
}

/* Files the process under its present name, unit and cgroup. */
static void place(struct roster *roster, struct process *process)
{
    process->contained_ms = process->identity_ms;
    join_tally(roster, process, process->identity_ms);
    steering_place(roster->steering, process);
}

void roster_name_container(struct roster *roster, struct process *process,
                           const struct container_names *names)
{
    if (memcmp(&process->identity.container->names, names, sizeof *names) == 0)
        return;
    process->identity.container->names = *names;
    join_tally(roster, process, monotonic_ms());
    rules_enforce(roster->rules, process);
}

static void remove_process(struct roster *roster, struct process *process)
{
    ending_see_off(roster->recorder, process);
    ending_forget(roster->recorder, process);
    request_fail_all(process);
    registry_remove(roster->registry, process);
    tally_leave(process->tally, monotonic_ms());
    steering_remove(process);
    if (process->peer)
        peer_dismiss(process->peer);
    if (process->view)
        view_free(process->view);
    process_free(process);
}

static bool is_in_window(const struct process *process)
{
    return process->view && !process->view->is_lost && window_file_is_in_use(&process->view->file);
}

/* The owner's process: the one that is there if `may_be_known` says so, or else a new one. NULL if
 * the pid is no longer the owner's. */
static struct process *find_or_add(struct roster *roster, struct window_owner owner,
                                   const char *release,
                                   bool (*may_be_known)(const struct process *))
{
    struct process *process = must(calloc(1, sizeof *process));
    if (identity_init(&process->identity, owner.pid, owner.uid) < 0 ||
        (owner.start_ticks && owner.start_ticks != process->identity.start_ticks)) {
        process_free(process);
        return NULL;
    }
    struct process *earlier = registry_find(roster->registry, (uint32_t)owner.pid);
    if (earlier && earlier->identity.start_ticks == process->identity.start_ticks &&
        may_be_known(earlier)) {
        process_free(process);
        return earlier;
    }
    if (earlier)
        remove_process(roster, earlier);
    process->identity_ms = monotonic_ms();
    process->earlier_event_sequence = roster->events->last_sequence;
    copy_string(process->release, sizeof process->release, release);
    registry_add(roster->registry, process);
    place(roster, process);
    return process;
}

const char *roster_add(struct roster *roster, struct peer *peer, const char *release)
{
    if (peer->credentials.pid == 0)
        return ROSTER_OUTSIDE_NAMESPACE;
    if (!access_has_room_for_agent(roster->peers->access))
        return "tcmd has no file descriptors for more processes; raise its limit (LimitNOFILE=)";
    struct window_owner owner = {peer->credentials.pid, .uid = peer->credentials.uid};
    struct process *process = find_or_add(roster, owner, release, is_in_window);
    if (!process)
        return "the process that connected has ended or changed its user";
    if (process->peer)
        peer_dismiss(process->peer);
    process->peer = peer;
    peer->session = process;
    return NULL;
}

static bool has_agent(const struct process *process)
{
    return process->peer != NULL;
}

struct process *roster_add_window(struct roster *roster, struct view *view)
{
    struct process *process =
        find_or_add(roster, view->owner, view->file.header.release, has_agent);
    if (process && process->view)
        roster_lose_window(roster, process);
    if (process)
        process->view = view;
    return process;
}

void roster_lose_agent(struct roster *roster, struct process *process)
{
    if (!is_in_window(process)) {
        remove_process(roster, process);
        return;
    }
    process->peer = NULL;
    /* So that the next look reads all of it. */
    process->view->revision = UINT64_MAX;
    request_reroute(process);
}

void roster_lose_window(struct roster *roster, struct process *process)
{
    if (!process->peer) {
        remove_process(roster, process);
        return;
    }
    ending_see_off(roster->recorder, process);
    view_free(process->view);
    process->view = NULL;
    request_reroute(process);
}

void roster_complain_of_window(struct roster *roster, struct account *account, pid_t pid,
                               const char *fault)
{
    peers_complain(roster->peers, account, pid, "window", fault);
}

bool roster_refresh(struct roster *roster, struct process *process, uint64_t now_ms)
{
    process->identity_ms = now_ms;
    int changed = identity_refresh(&process->identity);
    if (!process->peer)
        process->stats[STAT_RSS] = process->identity.rss_bytes;
    if (changed < 0 && process->peer)
        connection_close(process->peer->connection, NULL);
    if (changed < 0 && process->view) {
        process->view->is_lost = true;
        timer_start(process->view->errand, 0);
    }
    if (changed > 0) {
        place(roster, process);
        rules_enforce(roster->rules, process);
    }
    return changed >= 0;
}

void roster_refresh_stale(struct roster *roster, uint64_t now_ms)
{
    const struct registry *registry = roster->registry;
    for (size_t i = 0; i < registry->count; i++)
        if (!registry->processes[i]->tally)
            join_tally(roster, registry->processes[i], now_ms);
    for (size_t i = 0; i < MIN(registry->count, REFRESHES_PER_TICK); i++) {
        struct process *process = registry->processes[roster->refresh_turn++ % registry->count];
        if (now_ms - process->identity_ms >= IDENTITY_FRESH_MS)
            roster_refresh(roster, process, now_ms);
    }
}

/* For a change that answers no Apply. `source` has gained or lost its value. */
static struct cause unasked_cause(enum tunable_id id, uint32_t source)
{
    if (source == SOURCE_OPERATOR && id == TUNABLE_SAMPLE_INTERVAL_BYTES)
        return (struct cause){EVENT_BY_USER, "operator", .reason = "tcmctl profile"};
    if (source == SOURCE_OPERATOR || source == SOURCE_POLICY)
        return (struct cause){EVENT_BY_USER, tunable_source_name(source),
                              .reason = "an earlier request, whose answer did not arrive"};
    if (source == SOURCE_AUTO)
        return (struct cause){EVENT_BY_USER, "tuner",
                              .reason = "its values lapse while the process hears nothing of tcmd"};
    return (struct cause){EVENT_BY_USER, "program", .reason = "its own call"};
}

/* One report may show several changes, of which an Apply accounts only for those of its source. */
static struct cause cause_of(const struct roster *roster, const struct process *process,
                             const struct request *request, enum tunable_id id, uint32_t source)
{
    if (!request || request->frame->apply->source != source)
        return unasked_cause(id, source);
    return source == SOURCE_POLICY ? rules_explain(roster->rules, process, id) : request->cause;
}

/* Events come from what the process reports, so they say what happened, not what was asked. A value
 * that lies in a window has been checked, and is sure to hold for the next call that it could
 * affect. `request` is NULL if the report answers no Apply. */
static void record_changes(const struct roster *roster, const struct process *process,
                           const Tcm__Report *report, const struct request *request)
{
    for (enum tunable_id id = 0; report->n_tunables > 0 && id < TUNABLE_COUNT; id++) {
        const char *name = tunable_specs[id].name;
        const struct process_tunable *old = process_find_tunable(process, name);
        const Tcm__Tunable *new = report_find_tunable(report, name);
        if (!old || !new || (old->value == new->value && old->source == new->source))
            continue;
        /* A default that follows the load is nobody's doing, and tcmd sets the sampling interval
         * only to keep it at 0 while the recorder is off. */
        uint32_t source = MAX(old->source, new->source);
        if (source <= (id == TUNABLE_SAMPLE_INTERVAL_BYTES ? SOURCE_AUTO : SOURCE_DEFAULT))
            continue;
        struct cause cause = cause_of(roster, process, request, id, source);
        events_add(roster->events, &process->identity, &cause, "%s: %s -> %s", name,
                   human_tunable(id, old->value).text, human_tunable(id, new->value).text);
    }
}

void roster_take_report(struct roster *roster, struct process *process, const Tcm__Report *report,
                        const struct request *request, uint64_t now_ms)
{
    bool was_assigned = request && request->frame->body_case == TCM__FRAME__BODY_APPLY;
    record_changes(roster, process, report, was_assigned ? request : NULL);
    bool is_first = !process->has_reported;
    process_store_report(process, report, now_ms);
    tally_count(process->tally, process->growth);
    ending_watch(roster->recorder, process);
    if (is_first && process->awaits_policy)
        rules_enforce(roster->rules, process);
    if (is_first)
        steering_update(roster->steering, process);

    if (was_assigned && report->n_skipped > 0)
        events_add(roster->events, &process->identity, &request->cause,
                   "its libtcm passed over %s%s", report->skipped[0],
                   report->n_skipped > 1 ? " and more" : "");
    if (!request || request->frame->body_case != TCM__FRAME__BODY_RELEASE)
        return;
    if (report->release_is_waiting)
        events_add(roster->events, &process->identity, &request->cause,
                   "will release when it next uses its heap");
    else
        events_add(roster->events, &process->identity, &request->cause, "released %s",
                   human_bytes(request_released_bytes(request)).text);
}
