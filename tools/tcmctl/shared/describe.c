#include "tools/tcmctl/shared/describe.h"

#include "common/human.h"
#include "common/printable.h"
#include "proto/window.h"
#include "tools/tcmctl/shared/diagnosis.h"
#include "tools/tcmctl/shared/emit.h"

#include <pwd.h>
#include <time.h>

/* Remembers the last answer, since a host's processes belong to few users. */
json_t *describe_user(uid_t uid)
{
    static uid_t known_uid = (uid_t)-1;
    static char name[64];
    if (uid != known_uid) {
        const struct passwd *entry = getpwuid(uid);
        if (entry)
            copy_string(name, sizeof name, entry->pw_name);
        else
            snprintf(name, sizeof name, "%u", uid);
        known_uid = uid;
    }
    return emit_string(name);
}

json_t *describe_time(uint64_t unix_ms)
{
    time_t seconds = (time_t)(unix_ms / 1000);
    struct tm local = {0};
    char when[48] = "";
    localtime_r(&seconds, &local);
    strftime(when, sizeof when, "%FT%T%z", &local);
    return json_string(when);
}

json_t *describe_event(const Tcm__Event *event)
{
    return json_pack(
        "{so so so so so so so so so}", "sequence", emit_uint(event->sequence), "time",
        describe_time(event->unix_time_ms), "unix_time_ms", emit_uint(event->unix_time_ms), "pid",
        event->has_pid ? emit_uint(event->pid) : json_null(), "name", emit_string(event->name),
        "change", emit_string(event->change), "actor", emit_string(event->actor), "user",
        event->has_actor_uid ? describe_user(event->actor_uid) : json_null(), "reason",
        emit_string(event->reason));
}

static void add_stats(json_t *described, const uint64_t stats[STAT_COUNT])
{
    json_t *bytes = json_object();
    json_t *counts = json_object();
    for (int id = 0; id < STAT_COUNT; id++) {
        enum stat_kind kind = stat_specs[id].kind;
        json_object_set_new(kind == STAT_KIND_TIER || kind == STAT_KIND_BYTES ? bytes : counts,
                            stat_specs[id].name, emit_uint(stats[id]));
    }
    json_object_set_new(bytes, "heap", emit_uint(stat_heap_bytes(stats)));
    json_object_set_new(bytes, "idle", emit_uint(report_idle_bytes(stats)));
    json_object_set_new(described, "bytes", bytes);
    json_object_set_new(described, "counts", counts);
}

static struct human spell(int id, int64_t value)
{
    if (id >= 0)
        return human_tunable((enum tunable_id)id, value);
    struct human text;
    snprintf(text.text, sizeof text.text, "%lld", (long long)value);
    return text;
}

json_t *describe_tunable(const Tcm__Tunable *tunable)
{
    int id = tunable->name ? tunable_find(tunable->name) : -1;
    struct human text = spell(id, tunable->value);

    json_t *overridden = json_array();
    for (uint32_t source = SOURCE_AUTO; source < MIN(tunable->source, SOURCE_COUNT); source++)
        if (tunable->source_mask & 1U << source)
            json_array_append_new(overridden, json_string(tunable_source_name(source)));
    bool is_word = id >= 0 && tunable_specs[id].words;
    json_t *described =
        json_pack("{so ss ss so sb}", "value",
                  is_word ? json_string(text.text) : json_integer(tunable->value), "text",
                  text.text, "source", tunable_source_name(tunable->source), "overridden_sources",
                  overridden, "waiting", tunable->has_value_until_then);
    if (tunable->has_value_until_then)
        json_object_set_new(described, "text_until_then",
                            json_string(spell(id, tunable->value_until_then).text));
    return described;
}

/* A libtcm or a tcmd that gives no reason knows no process without the thread. */
static json_t *describe_agent(const Tcm__Report *report)
{
    static const char *const reasons[][2] = {
        [AGENT_REASON_NONE] = {"none", "No agent thread: the process has not needed one."},
        [AGENT_REASON_REFUSED] = {"refused", "No agent thread: a seccomp filter, a limit or a new "
                                             "pid namespace keeps it from starting."},
        [AGENT_REASON_ALWAYS] = {"always", "The agent thread runs because TCM_AGENT is on."},
        [AGENT_REASON_THREADS] = {"threads",
                                  "The agent thread runs because the program has threads."},
        [AGENT_REASON_IDLE_MEMORY] = {"idle_memory",
                                      "The agent thread runs to give idle memory back."},
        [AGENT_REASON_SAMPLING] = {"sampling", "The agent thread runs because sampling is on."},
    };
    static const char *const unknown[2] = {"unknown", "The agent thread runs."};
    bool has_reason = report && report->has_agent_reason;
    const char *const *reason = has_reason && report->agent_reason < ARRAY_LENGTH(reasons)
                                    ? reasons[report->agent_reason]
                                    : unknown;
    return json_pack("{sb ss ss sb}", "thread",
                     !has_reason || agent_reason_has_thread(report->agent_reason), "reason",
                     reason[0], "text", reason[1], "release_waiting",
                     report && report->release_is_waiting);
}

static json_t *describe_tunables(const Tcm__Report *report)
{
    json_t *tunables = json_object();
    for (size_t i = 0; report && i < report->n_tunables; i++) {
        CLEANUP(cleanup_free) char *name = printable(report->tunables[i]->name);
        json_object_set_new(tunables, name, describe_tunable(report->tunables[i]));
    }
    return tunables;
}

static json_t *describe_history(const Tcm__Process *process)
{
    json_t *floors = json_array();
    for (size_t i = 0; i < process->n_in_use_floors; i++)
        json_array_append_new(floors, emit_uint(process->in_use_floors[i]));
    return json_pack("{so so}", "step_ms", emit_uint(process->floor_step_ms), "in_use_floors",
                     floors);
}

/* As kubectl and the runtimes spell it: NAMESPACE/POD/NAME, with the short id for an unknown name.
 */
static json_t *describe_place(const Tcm__Process *process)
{
    if (!process->container_id)
        return emit_string(process->unit);
    CLEANUP(cleanup_free)
    char *name = process->container ? format_string("%s", process->container)
                                    : format_string("%.12s", process->container_id);
    CLEANUP(cleanup_free)
    char *in_pod = process->pod && process->pod_namespace
                       ? format_string("%s/%s/%s", process->pod_namespace, process->pod, name)
                       : NULL;
    return emit_string(in_pod ? in_pod : name);
}

json_t *describe_process(const Tcm__Process *process)
{
    json_t *described =
        json_pack("{so so so so so so so}", "pid", emit_uint(process->pid), "name",
                  emit_string(process->name ? process->name : "?"), "uid",
                  process->has_uid ? emit_uint(process->uid) : json_null(), "user",
                  process->has_uid ? describe_user(process->uid) : json_null(), "unit",
                  emit_string(process->unit), "release", emit_string(process->release),
                  "report_age_ms", emit_uint(process->report_age_ms));
    json_object_update_new(
        described,
        json_pack("{so so so so so}", "container", emit_string(process->container), "container_id",
                  emit_string(process->container_id), "pod", emit_string(process->pod), "namespace",
                  emit_string(process->pod_namespace), "place", describe_place(process)));
    uint64_t stats[STAT_COUNT];
    report_read_stats(process->report, stats);
    add_stats(described, stats);
    json_object_set_new(described, "tunables", describe_tunables(process->report));
    json_object_set_new(described, "agent", describe_agent(process->report));
    json_object_set_new(described, "history", describe_history(process));
    json_object_set_new(described, "diagnosis", diagnosis_describe(process));
    return described;
}

static json_t *describe_host(const Tcm__Host *host)
{
    if (!host)
        return json_object();
    return json_pack("{so so}", "tuner", emit_string(host->tuner), "idle_budget_bytes",
                     emit_uint(host->idle_budget_bytes));
}

int describe_all(struct client *client, json_t **listing)
{
    json_t *processes = json_array();
    *listing = json_pack("{so}", "processes", processes);
    Tcm__ListRequest page = TCM__LIST_REQUEST__INIT;
    Tcm__Frame request = FRAME_OF(LIST_REQUEST, list_request, &page);

    for (bool more = true; more;) {
        CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
        int error = client_call(client, &request, TCM__FRAME__BODY_PROCESS_LIST, &answer);
        if (error < 0)
            return error;
        const Tcm__ProcessList *list = answer->process_list;
        for (size_t i = 0; i < list->n_processes; i++) {
            json_array_append_new(processes, describe_process(list->processes[i]));
            MESSAGE_SET(page, after_pid, list->processes[i]->pid);
        }
        json_object_set_new(*listing, "host", describe_host(list->host));
        more = list->more && list->n_processes > 0;
    }
    return 0;
}

int describe_events(struct client *client, uint32_t pid, json_t **events)
{
    *events = json_array();
    Tcm__EventsRequest page = TCM__EVENTS_REQUEST__INIT;
    Tcm__Frame request = FRAME_OF(EVENTS_REQUEST, events_request, &page);
    for (bool more = true; more;) {
        CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
        int error = client_call(client, &request, TCM__FRAME__BODY_EVENT_LIST, &answer);
        if (error < 0)
            return error;
        const Tcm__EventList *list = answer->event_list;
        for (size_t i = 0; i < list->n_events; i++) {
            if (pid == 0 || list->events[i]->pid == pid)
                json_array_append_new(*events, describe_event(list->events[i]));
            MESSAGE_SET(page, after_sequence, list->events[i]->sequence);
        }
        more = list->more && list->n_events > 0;
    }
    return 0;
}

const char *describe_place_heading(const json_t *rows)
{
    emit_for_each(row, rows)
        if (!json_equal(emit_at(row, "place"), emit_at(row, "unit")))
            return "UNIT OR CONTAINER";
    return "UNIT";
}
