/* tcmctl report. */
#include "tools/tcmctl/commands/direct_stats.h"
#include "tools/tcmctl/incident/story.h"
#include "tools/tcmctl/profile/profile_file.h"
#include "tools/tcmctl/profile/summary.h"
#include "tools/tcmctl/report/content.h"
#include "tools/tcmctl/report/page.h"
#include "tools/tcmctl/shared/absence.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/name.h"
#include "tools/tcmctl/shared/output.h"
#include "tools/tcmctl/shared/stats_view.h"
#include "tools/tcmctl/shared/target.h"

#include <errno.h>

static json_t *content_of_picture(struct picture *picture, const char *sysroot)
{
    picture_resolve(picture, sysroot);
    json_auto_t *story = story_describe(picture);
    return content_of_process(story, picture_has_samples(picture) ? &picture->profile : NULL);
}

/* Each of these sets *content, or prints why it cannot and returns the exit status. */

static int read_incident(const char *id, const char *sysroot, json_t **content)
{
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    CLEANUP(picture_free) struct picture picture = {0};
    if (picture_fetch_incident(&picture, &client, id) < 0)
        return command_fail("%s", client.why);
    *content = content_of_picture(&picture, sysroot);
    return 0;
}

static int read_directly(const char *source, const char *sysroot, const char *why, json_t **content)
{
    CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY;
    struct analysis_options options = {.depth = DEPTH_RECORDS, .sysroot = sysroot};
    if (analysis_open(&analysis, source, &options) < 0)
        return analysis_report(&analysis, true);
    json_auto_t *process =
        direct_stats_describe(&analysis, source, &(Tcm__ReportRequest){.size_classes = true}, why);
    const struct samples *samples = analysis_samples(&analysis);
    CLEANUP(profile_free) struct profile profile = {&samples->capture, .names = samples->names};
    bool has_samples = samples->capture.stacks.count > 0;
    if (has_samples) {
        profile_resolve(&profile, 0);
        json_decref(summary_make(&profile, analysis.image.pid, analysis.image.name));
    }
    *content = content_of_process(process, has_samples ? &profile : NULL);
    return analysis_report(&analysis, false);
}

static int read_source(const char *source, const char *sysroot, json_t **content)
{
    uint32_t pid;
    if (!target_parse_pid(source, &pid))
        return read_directly(source, sysroot, NULL, content);
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    CLEANUP(picture_free) struct picture picture = {0};
    int error = picture_fetch_process(&picture, &client, pid);
    if (error == 0) {
        *content = content_of_picture(&picture, sysroot);
        return 0;
    }
    CLEANUP(cleanup_free) char *why = NULL;
    return absence_allows_reading(&client, pid, error, &why)
               ? read_directly(source, sysroot, why, content)
               : command_fail("%s", why);
}

static int read_host(json_t **content)
{
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    json_auto_t *listing = NULL, *events = NULL, *incidents = json_array();
    if (describe_all(&client, &listing) < 0 || describe_events(&client, 0, &events) < 0)
        return command_fail("%s", client.why);
    CLEANUP(arena_free) struct arena arena = {0};
    Tcm__IncidentList *list = NULL;
    int error = picture_list_incidents(&client, &arena, &list);
    if (error < 0 && error != -EOPNOTSUPP) /* an older tcmd keeps none */
        return command_fail("%s", client.why);
    for (size_t i = 0; error == 0 && i < list->n_incidents; i++)
        json_array_append_new(incidents, story_describe_incident(list->incidents[i]));
    json_auto_t *totals = stats_view_describe_host(listing);
    *content = content_of_host(totals, emit_at(listing, "processes"), incidents, events);
    return 0;
}

static void write_page(const void *content, FILE *file)
{
    page_write(content, file);
}

static void render(const json_t *result)
{
    emit_paragraph(0, emit_string_at(result, "verdict"));
    emit_line("Wrote %s.", emit_string_at(result, "file"));
}

static int run(const struct invocation *invocation)
{
    const char *path = command_option(invocation, "output");
    const char *incident = command_option(invocation, "incident");
    const char *sysroot = command_option(invocation, "sysroot");
    char **source = invocation->operands;
    if (!path)
        return command_misused(invocation, "say where to write it, as in -o report.html");
    if (incident && *source)
        return command_misused(invocation, "give a PID, a CORE or --incident, but only one");
    int status = output_check(path) ?: profile_check_sysroot(sysroot);
    if (status != 0)
        return status;

    json_auto_t *content = NULL;
    if (incident)
        status = read_incident(incident, sysroot, &content);
    else if (*source)
        status = name_resolve(source, true) ?: read_source(*source, sysroot, &content);
    else
        status = read_host(&content);
    status = status ?: output_write(path, write_page, content);
    if (status == 0 && !output_is_stdout(path))
        emit(json_pack("{so sO}", "file", emit_string(path), "verdict",
                       json_array_get(emit_at(content, "verdict"), 0)),
             render);
    return status;
}

const struct command report_command = {
    .name = "report",
    .usage = "[PID|CORE] -o FILE\n--incident ID -o FILE",
    .summary = "Write one HTML page about a process, a core, an incident or the host",
    .details = "The page needs no network and no other file, so it can go into a ticket. It holds\n"
               "figures and the names of functions, but none of the heap's contents.\n",
    .options =
        (const struct command_option[]){
            {"output", "FILE", "write the page here", 'o'},
            {"incident", "ID", "report on this incident, from 'tcmctl incidents'", 0},
            {"sysroot", "DIR", "look for the program's files under DIR first", 0},
            {0},
        },
    .most_operands = 1,
    .run = run,
};
