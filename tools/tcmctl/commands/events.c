/* tcmctl events. */
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/name.h"
#include "tools/tcmctl/shared/target.h"

static void render(const json_t *result)
{
    emit_for_each(event, emit_at(result, "events")) {
        char subject[128] = "host";
        if (emit_uint_at(event, "pid"))
            snprintf(subject, sizeof subject, "%s (%u)", emit_string_at(event, "name"),
                     (unsigned)emit_uint_at(event, "pid"));
        const char *user = emit_string_at(event, "user");
        emit_line("%.19s %s: %s  [%s%s%s: %s]", emit_string_at(event, "time"), subject,
                  emit_string_at(event, "change"), emit_string_at(event, "actor"), *user ? " " : "",
                  user, emit_string_at(event, "reason"));
    }
    if (json_array_size(emit_at(result, "events")) == 0)
        emit_line("Nothing has changed since tcmd started.");
}

static int run(const struct invocation *invocation)
{
    int status = invocation->operand_count > 0 ? name_resolve(&invocation->operands[0], false) : 0;
    if (status != 0)
        return status;
    uint32_t pid = 0;
    if (invocation->operand_count > 0 && !target_parse_pid(invocation->operands[0], &pid))
        return command_misused(invocation, "'%s' is not a pid", invocation->operands[0]);

    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    json_auto_t *events = NULL;
    if (describe_events(&client, pid, &events) < 0)
        return command_fail("%s", client.why);
    emit(json_pack("{sO}", "events", events), render);
    return EXIT_SUCCESS;
}

const struct command events_command = {
    .name = "events",
    .usage = "[PID]",
    .summary = "Show what changed, when, who changed it, and why",
    .details = "tcmd keeps its latest events in memory. Older ones are in its log.\n",
    .most_operands = 1,
    .run = run,
};
