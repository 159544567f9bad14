/* tcmctl incidents. */
#include "tools/tcmctl/incident/story.h"
#include "tools/tcmctl/profile/profile_file.h"
#include "tools/tcmctl/shared/emit.h"

#include <string.h>

static void render_list(const json_t *result)
{
    static const struct column columns[] = {
        {"ID", "id", COLUMN_NUMBER},          {"TIME", "time", COLUMN_TEXT},
        {"KIND", "kind", COLUMN_TEXT},        {"PID", "pid", COLUMN_NUMBER},
        {"HEAP", "heap_bytes", COLUMN_BYTES}, {"USER", "user", COLUMN_TEXT},
        {"NAME", "name", COLUMN_TEXT},        {"SERVICE", "service", COLUMN_TEXT},
    };
    const json_t *incidents = emit_at(result, "incidents");
    if (json_array_size(incidents) > 0)
        emit_table(incidents, columns, ARRAY_LENGTH(columns));
    else
        emit_line("There are no incidents.");
    emit_for_each(id, emit_at(result, "unreadable"))
        emit_line("Incident %" JSON_INTEGER_FORMAT " cannot be read; ask for it to see why.",
                  json_integer_value(id));
    if (emit_uint_at(result, "lost_count") > 0)
        emit_line("Since it started, tcmd has failed to store %" JSON_INTEGER_FORMAT ": %s.",
                  json_integer_value(emit_at(result, "lost_count")),
                  emit_string_at(result, "loss_cause"));
}

static int list(struct client *client)
{
    CLEANUP(arena_free) struct arena arena = {0};
    Tcm__IncidentList *list;
    if (picture_list_incidents(client, &arena, &list) < 0)
        return command_fail("%s", client->why);
    json_t *incidents = json_array(), *unreadable = json_array();
    for (size_t i = 0; i < list->n_incidents; i++)
        json_array_append_new(incidents, story_describe_incident(list->incidents[i]));
    for (size_t i = 0; i < list->n_unreadable_ids; i++)
        json_array_append_new(unreadable, emit_uint(list->unreadable_ids[i]));
    emit(json_pack("{so so so so}", "incidents", incidents, "unreadable", unreadable, "lost_count",
                   emit_uint(list->lost_count), "loss_cause", emit_string(list->loss_cause)),
         render_list);
    return EXIT_SUCCESS;
}

static int run(const struct invocation *invocation)
{
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    const char *sysroot = command_option(invocation, "sysroot");
    if (invocation->operand_count == 0)
        return sysroot || command_option(invocation, "output") ||
                       command_option(invocation, "format")
                   ? command_misused(invocation, "-o, --format and --sysroot need an ID")
                   : list(&client);

    struct profile_file file;
    int status = profile_file_plan(&file, invocation, "output") ?: profile_check_sysroot(sysroot);
    if (status != 0)
        return status;
    CLEANUP(picture_free) struct picture picture = {0};
    if (picture_fetch_incident(&picture, &client, invocation->operands[0]) < 0)
        return command_fail("%s", client.why);
    if (file.path && !picture_has_samples(&picture))
        return command_fail("incident %s has no profile to write; without -o, it says why",
                            invocation->operands[0]);
    picture_resolve(&picture, sysroot);
    return profile_file_emit(&file, &picture.profile, story_describe(&picture), story_render);
}

const struct command incidents_command = {
    .name = "incidents",
    .usage = "[ID [-o FILE]]",
    .summary = "Say why a process ran out of memory, even after it was killed",
    .details =
        "tcmd records an incident when a large process ends without running exit, an\n"
        "allocation fails, memory keeps growing, or a cgroup is nearly full. Without an ID,\n"
        "this lists them. A file from tcmd's state directory serves as an ID "
        "too.\n" PROFILE_FILE_HELP,
    .options =
        (const struct command_option[]){
            {"output", "FILE", "Write the incident's heap profile to a file", 'o'},
            {"format", "FORMAT", "pprof, folded or svg, whatever the file's name", 0},
            {"sysroot", "DIR", "Look for the program's files under DIR first", 0},
            {0},
        },
    .most_operands = 1,
    .run = run,
};
