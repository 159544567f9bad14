/* tcmctl stats: fetches the figures, which stats_view.h shows. */
#include "common/proc.h"
#include "tools/tcmctl/commands/direct_stats.h"
#include "tools/tcmctl/shared/absence.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/name.h"
#include "tools/tcmctl/shared/stats_view.h"
#include "tools/tcmctl/shared/target.h"

static int show_host(void)
{
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    json_auto_t *listing = NULL;
    if (describe_all(&client, &listing) < 0)
        return command_fail("%s", client.why);
    stats_view_emit_host(stats_view_describe_host(listing));
    return EXIT_SUCCESS;
}

/* A process names its threads as its own pid namespace does, which may lie below ours. */
static void renumber_threads(Tcm__Report *report, uint32_t pid)
{
    size_t count = 0;
    CLEANUP(cleanup_free)
    uint32_t *ids = report && report->n_threads > 0 ? proc_thread_ids(pid, &count) : NULL;
    CLEANUP(cleanup_free) uint32_t *own_ids = must(calloc(count + 1, sizeof *own_ids));
    for (size_t i = 0; i < count; i++) {
        uint32_t by_depth[PROC_MAX_PID_DEPTH + 1];
        int depth = proc_read_pids((pid_t)ids[i], by_depth);
        if (depth == 0)
            return;
        own_ids[i] = depth > 0 ? by_depth[depth] : 0;
    }
    for (size_t i = 0; count > 0 && i < report->n_threads; i++)
        for (size_t j = 0; j < count; j++)
            if (own_ids[j] == report->threads[i]->tid) {
                report->threads[i]->tid = ids[j];
                break;
            }
}

static int show_process(const char *source, uint32_t pid, Tcm__ReportRequest *wanted)
{
    Tcm__Frame request = FRAME_OF(REPORT_REQUEST, report_request, wanted);
    MESSAGE_SET(request, pid, pid);

    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
    int error = client_call(&client, &request, TCM__FRAME__BODY_PROCESS, &answer);
    if (error == 0) {
        renumber_threads(answer->process->report, pid);
        stats_view_emit(stats_view_describe(answer->process));
        return EXIT_SUCCESS;
    }
    CLEANUP(cleanup_free) char *why = NULL;
    return absence_allows_reading(&client, pid, error, &why)
               ? direct_stats_show(source, wanted, why)
               : command_fail("%s", why);
}

static int run(const struct invocation *invocation)
{
    Tcm__ReportRequest wanted = TCM__REPORT_REQUEST__INIT;
    MESSAGE_SET(wanted, size_classes, command_option(invocation, "classes") != NULL);
    MESSAGE_SET(wanted, threads, command_option(invocation, "threads") != NULL);
    if (invocation->operand_count == 0 && (wanted.size_classes || wanted.threads))
        return command_misused(invocation, "--classes and --threads need a PID");
    if (invocation->operand_count == 0)
        return show_host();

    int status = name_resolve(&invocation->operands[0], true);
    if (status != 0)
        return status;
    const char *source = invocation->operands[0];
    uint32_t pid;
    if (!target_parse_pid(source, &pid))
        return direct_stats_show(source, &wanted, NULL);
    if (proc_is_stopped(pid))
        return direct_stats_show(source, &wanted, "it is stopped, and cannot answer tcmd");
    return show_process(source, pid, &wanted);
}

const struct command stats_command = {
    .name = "stats",
    .usage = "[PID|CORE] [--classes] [--threads]",
    .summary = "Show where the memory is: leak, fragmentation or cache?",
    .details = "Without a PID, shows the totals of the host, and of each systemd unit.\n"
               "A core dump, and a process that no agent answers for, are read directly.\n",
    .options =
        (const struct command_option[]){
            {.name = "classes", .help = "also show the objects of each size class"},
            {.name = "threads", .help = "also show each thread's cache"},
            {0},
        },
    .most_operands = 1,
    .run = run,
};
