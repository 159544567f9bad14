/* tcmctl list. */
#include "tools/tcmctl/shared/command.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"

static void render(const json_t *listing)
{
    const json_t *processes = emit_at(listing, "processes");
    const struct column columns[] = {
        {"PID", "pid", COLUMN_NUMBER},
        {"USER", "user", COLUMN_TEXT},
        {"NAME", "name", COLUMN_TEXT},
        {"RSS", "bytes.rss", COLUMN_BYTES},
        {"IN USE", "bytes.in_use", COLUMN_BYTES},
        {"FRAGMENTED", "bytes.central_cache", COLUMN_BYTES},
        {"IDLE", "bytes.idle", COLUMN_BYTES},
        {describe_place_heading(processes), "place", COLUMN_TEXT},
    };
    if (json_array_size(processes) == 0)
        emit_line("No process that you may see is on libtcm. Start one: tcmctl run -- COMMAND");
    else
        emit_table(processes, columns, ARRAY_LENGTH(columns));
}

static int run(const struct invocation *invocation)
{
    (void)invocation;
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    json_auto_t *listing = NULL;
    if (describe_all(&client, &listing) < 0)
        return command_fail("%s", client.why);
    emit(json_incref(listing), render);
    return EXIT_SUCCESS;
}

const struct command list_command = {
    .name = "list",
    .usage = "",
    .summary = "List the processes on libtcm",
    .details = "IDLE is free memory kept for reuse, which 'tcmctl release' returns.\n"
               "FRAGMENTED is free space between live objects.\n",
    .run = run,
};
