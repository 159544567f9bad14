#include "tools/tcmctl/shared/target.h"

#include "common/pattern.h"
#include "tools/tcmctl/shared/absence.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/name.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

enum {
    /* As many as tcmd lets one connection leave unanswered. */
    WINDOW = 1024
};

const struct command_option target_options[] = {
    {.name = "all", .help = "in place of PID: every process that you may tune"},
    {.name = "name", .argument = "GLOB", .help = "in place of PID: the processes of that name"},
    {.name = "unit", .argument = "GLOB", .help = "in place of PID: those of that systemd unit"},
    {.name = "pod", .argument = "GLOB", .help = "in place of PID: those in that NAMESPACE/POD"},
    {.name = "container", .argument = "GLOB", .help = "in place of PID: those in that container"},
    {0},
};

bool target_parse_pid(const char *string, uint32_t *pid)
{
    if (string[strspn(string, "0123456789")] != '\0')
        return false;
    unsigned long long number = strtoull(string, NULL, 10);
    *pid = (uint32_t)number;
    return number > 0 && number <= INT32_MAX;
}

int target_parse(const struct invocation *invocation, struct target *target)
{
    *target = (struct target){
        .name_glob = command_option(invocation, "name"),
        .unit_glob = command_option(invocation, "unit"),
        .pod_glob = command_option(invocation, "pod"),
        .container_glob = command_option(invocation, "container"),
        .rest = invocation->operands,
        .rest_count = invocation->operand_count,
    };
    bool by_option = target->name_glob || target->unit_glob || target->pod_glob ||
                     target->container_glob || command_option(invocation, "all");
    bool by_pid = target->rest_count > 0 && target_parse_pid(target->rest[0], &target->pid);
    if (by_pid && by_option)
        return command_misused(invocation, "give a PID, or --all, --name or --unit, but not both");
    if (by_option) {
        target->pid = 0;
        return 0;
    }
    if (target->rest_count == 0)
        return command_misused(invocation, "give a PID, --all, --name or --unit");
    int status = strchr(target->rest[0], '=') ? 0 : name_resolve(&target->rest[0], false);
    if (status != 0)
        return status;
    if (!target_parse_pid(target->rest[0], &target->pid))
        return command_misused(invocation, "'%s' is not a pid; give one, --all, --name or --unit",
                               target->rest[0]);
    target->rest++;
    target->rest_count--;
    return 0;
}

int target_fail(const struct client *client, uint32_t pid, int error)
{
    if (error != -ESRCH)
        return command_fail("%s", client->why);
    CLEANUP(cleanup_free) char *reason = absence_explain(client, pid);
    return command_fail("%s", reason);
}

static bool is_picked(const struct target *target, const json_t *process)
{
    const char *unit = json_string_value(emit_at(process, "unit"));
    return (!target->name_glob ||
            pattern_matches_name(target->name_glob, emit_string_at(process, "name"))) &&
           (!target->unit_glob || pattern_matches_unit(target->unit_glob, unit)) &&
           (!target->pod_glob ||
            pattern_matches_pod(target->pod_glob, emit_string_at(process, "namespace"),
                                emit_string_at(process, "pod"))) &&
           (!target->container_glob ||
            pattern_matches_container(target->container_glob, emit_string_at(process, "container"),
                                      emit_string_at(process, "container_id")));
}

/* Adds {"pid", "name"} for each. */
static int pick(struct client *client, const struct target *target, json_t *entries)
{
    if (target->pid) {
        json_array_append_new(entries, json_pack("{so}", "pid", emit_uint(target->pid)));
        return 0;
    }
    json_auto_t *listing = NULL;
    int error = describe_all(client, &listing);
    emit_for_each(process, emit_at(listing, "processes"))
        if (is_picked(target, process))
            json_array_append_new(entries, json_pack("{sO sO}", "pid", emit_at(process, "pid"),
                                                     "name", emit_at(process, "name")));
    return error;
}

/* Gives each entry its outcome or an "error". One whose process has ended gets neither. */
static int exchange(struct client *client, const struct target *target,
                    const struct target_action *action, json_t *entries)
{
    size_t count = json_array_size(entries);
    uint64_t first_id = client->last_request_id + 1;
    for (size_t sent = 0, answered = 0; answered < count; answered++) {
        int error = 0;
        for (; error == 0 && sent < MIN(count, answered + WINDOW); sent++) {
            MESSAGE_SET(*action->request, pid,
                        (uint32_t)emit_uint_at(json_array_get(entries, sent), "pid"));
            error = client_send(client, action->request);
        }
        CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
        if (error < 0 || (error = client_receive(client, &answer)) < 0)
            return error;

        json_t *entry = json_array_get(entries, answer->reply_to - first_id);
        error = client_check_answer(client, answer, TCM__FRAME__BODY_PROCESS);
        if (error < 0 && (target->pid || !entry))
            return error;
        if (error == 0) {
            json_object_set_new(entry, "name", emit_string(answer->process->name));
            action->add_outcome(entry, answer->process, action->context);
        } else {
            json_object_set_new(entry, "error", emit_string(client->why));
            if (error == -ESRCH && kill((pid_t)emit_uint_at(entry, "pid"), 0) < 0 && errno == ESRCH)
                json_object_clear(entry);
        }
    }
    return 0;
}

int target_act(const struct target *target, const struct target_action *action)
{
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    json_auto_t *entries = json_array();
    int error = pick(&client, target, entries);
    if (error < 0 || (error = exchange(&client, target, action, entries)) < 0)
        return target_fail(&client, target->pid, error);
    if (json_array_size(entries) == 0)
        return command_fail("no process matches; 'tcmctl list' shows their names and units");

    json_t *done = json_array();
    json_auto_t *failed = json_array();
    emit_for_each(entry, entries)
        if (json_object_size(entry) > 0)
            json_array_append(emit_at(entry, "error") ? failed : done, entry);
    emit(json_pack("{so sO}", "processes", done, "failed", failed), action->render_text);

    emit_for_each(entry, entries)
        emit_for_each(warning, emit_at(entry, "warnings"))
            command_fail("warning: %s", json_string_value(warning));
    emit_for_each(entry, failed)
        command_fail("%s (%u): %s", emit_string_at(entry, "name"),
                     (unsigned)emit_uint_at(entry, "pid"), emit_string_at(entry, "error"));
    return json_array_size(failed) > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
