/* tcmctl profile. */
#include "common/human.h"
#include "common/report.h"
#include "proto/units.h"
#include "tools/tcmctl/heap/analysis.h"
#include "tools/tcmctl/incident/picture.h"
#include "tools/tcmctl/profile/period.h"
#include "tools/tcmctl/profile/profile_file.h"
#include "tools/tcmctl/profile/summary.h"
#include "tools/tcmctl/shared/name.h"
#include "tools/tcmctl/shared/target.h"

#include <errno.h>
#include <string.h>

#define MAX_DURATION_MS (24 * 3600 * 1000)

struct plan {
    uint32_t pid;
    uint64_t duration_ms;
    bool of_allocations;
    const char *sysroot;
    struct profile_file file;
};

/* A number of seconds, or a time with its unit. 0 if it is neither, or out of range. */
static uint64_t parse_duration_ms(const char *text)
{
    char with_unit[64];
    bool is_bare = text[strspn(text, "0123456789. ")] == '\0';
    int length = snprintf(with_unit, sizeof with_unit, "%s%s", text, is_bare ? "s" : "");
    int64_t duration_ms;
    bool is_time =
        length < (int)sizeof with_unit && units_parse(UNIT_MS, with_unit, &duration_ms) == 0;
    return is_time && duration_ms > 0 && duration_ms <= MAX_DURATION_MS ? (uint64_t)duration_ms : 0;
}

static int make_plan(const struct invocation *invocation, struct plan *plan)
{
    const char *seconds = command_option(invocation, "seconds");
    plan->of_allocations = command_option(invocation, "allocations") != NULL;
    plan->sysroot = command_option(invocation, "sysroot");
    if (seconds && !(plan->duration_ms = parse_duration_ms(seconds)))
        return command_misused(invocation,
                               "--seconds takes a number above 0 and up to %d, not '%s'",
                               MAX_DURATION_MS / 1000, seconds);
    return profile_file_plan(&plan->file, invocation, "output")
               ?: profile_check_sysroot(plan->sysroot)
                      ?: name_resolve(&invocation->operands[0], true);
}

static int identify(struct client *client, uint32_t pid, Tcm__Frame **answer)
{
    Tcm__ReportRequest report_request = TCM__REPORT_REQUEST__INIT;
    Tcm__Frame request = FRAME_OF(REPORT_REQUEST, report_request, &report_request);
    MESSAGE_SET(request, pid, pid);
    return client_call(client, &request, TCM__FRAME__BODY_PROCESS, answer);
}

static const Tcm__Tunable *find_interval(const Tcm__Process *process)
{
    return report_find_tunable(process->report, tunable_specs[TUNABLE_SAMPLE_INTERVAL_BYTES].name);
}

static bool is_switched_off(const Tcm__Process *process)
{
    const Tcm__Tunable *interval = find_interval(process);
    return interval && interval->value == 0 && interval->source != SOURCE_DEFAULT;
}

/* The agent has all the figures. Without one, the window has those of what is live. */
static int capture_now(struct client *client, const struct plan *plan, const Tcm__Process *identity,
                       struct picture *picture)
{
    struct profiled process = {.client = client, .pid = plan->pid};
    struct capture *capture = &picture->capture;
    int error = capture_stacks(&process, 0, capture) ?: capture_mappings(&process, capture);
    bool has_all = error == 0 && capture->state.interval_bytes > 0 && !capture->state.is_waiting;
    if (has_all || is_switched_off(identity) || (error < 0 && error != -EOPNOTSUPP))
        return error;

    CLEANUP(client_close) struct client second = CLIENT_UNCONNECTED;
    struct picture glance = {0};
    bool is_better = picture_fetch_glance(&glance, &second, plan->pid) == 0 &&
                     glance.capture.state.interval_bytes > 0;
    picture_free(is_better ? picture : &glance);
    if (is_better)
        *picture = glance;
    return is_better ? 0 : error;
}

static int explain_lack(const struct plan *plan, const Tcm__Process *identity)
{
    uint64_t stats[STAT_COUNT];
    report_read_stats(identity->report, stats);
    char cause[96] = "";
    if (!is_switched_off(identity) && stat_heap_bytes(stats) < TUNABLE_SAMPLED_HEAP_BYTES)
        snprintf(cause, sizeof cause, ", since its heap is smaller than %s",
                 human_bytes(TUNABLE_SAMPLED_HEAP_BYTES).text);
    return command_fail(
        "sampling is off in process %u%s; add --seconds 30 to sample for a while, or "
        "switch it on with 'tcmctl set %u sample_interval_bytes=512K'",
        plan->pid, cause, plan->pid);
}

static int profile_process(struct plan *plan)
{
    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
    CLEANUP(picture_free) struct picture picture = {0};
    bool has_ended = false;
    int error = identify(&client, plan->pid, &answer)
                    ?: plan->duration_ms ? period_capture(&client, plan->pid, &plan->duration_ms,
                                                          &picture.capture, &has_ended)
                                         : capture_now(&client, plan, answer->process, &picture);
    if (error < 0)
        return target_fail(&client, plan->pid, error);
    const Tcm__Process *identity = answer->process;
    if (picture.capture.state.interval_bytes == 0)
        return explain_lack(plan, identity);
    if (plan->of_allocations && (picture.capture.state.is_automatic || picture.message))
        return command_fail(
            "process %u keeps figures only of what is live; add --seconds 30 to see "
            "all that it allocates",
            plan->pid);

    picture.profile = (struct profile){
        .capture = &picture.capture,
        .names = {plan->sysroot, .former_pid = plan->pid, .former_uid = identity->uid},
        .of_allocations = plan->of_allocations,
        .duration_ms = plan->duration_ms,
        .moment = has_ended && !plan->of_allocations ? "just before it ended" : NULL,
    };
    profile_resolve(&picture.profile, has_ended ? 0 : plan->pid);
    json_t *result = summary_make(&picture.profile, plan->pid, identity->name ?: "");
    json_object_set_new(result, "has_ended", json_boolean(has_ended));
    return profile_file_emit(&plan->file, &picture.profile, result, summary_render);
}

static int profile_core(const struct plan *plan, const char *path)
{
    CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY;
    struct analysis_options options = {.depth = DEPTH_RECORDS, .sysroot = plan->sysroot};
    if (analysis_open(&analysis, path, &options) < 0)
        return analysis_report(&analysis, true);
    const struct samples *samples = analysis_samples(&analysis);
    if (samples->capture.state.interval_bytes == 0 && samples->objects.count == 0)
        return command_fail("sampling was off when %s was written; 'tcmctl heap types' needs no "
                            "samples",
                            path);
    CLEANUP(profile_free)
    struct profile profile = {&samples->capture, samples->names, .moment = "when it was dumped"};
    profile_resolve(&profile, 0);
    json_t *result = summary_make(&profile, analysis.image.pid, analysis.image.name);
    return profile_file_emit(&plan->file, &profile, result, summary_render)
               ?: analysis_report(&analysis, false);
}

static int run(const struct invocation *invocation)
{
    struct plan plan = {0};
    int status = make_plan(invocation, &plan);
    if (status != 0)
        return status;
    if (target_parse_pid(invocation->operands[0], &plan.pid))
        return profile_process(&plan);
    if (plan.duration_ms || plan.of_allocations)
        return command_misused(invocation, "--seconds and --allocations need a living process");
    return profile_core(&plan, invocation->operands[0]);
}

const struct command profile_command = {
    .name = "profile",
    .usage = "PID [--seconds N] [--allocations] [-o FILE]\nCORE [-o FILE]",
    .summary = "Show which code holds the memory in use",
    .details = "A heap of 16 MiB or more is sampled by default. For a smaller one, add "
               "--seconds.\n" PROFILE_FILE_HELP,
    .options =
        (const struct command_option[]){
            {"seconds", "N", "Sample for this long, then restore the old setting", 0},
            {"allocations", NULL, "Count what was allocated, freed or not", 0},
            {"output", "FILE", "Write the whole profile to a file", 'o'},
            {"format", "FORMAT", "pprof, folded or svg, whatever the file's name", 0},
            {"sysroot", "DIR", "Look for the program's files under DIR first", 0},
            {0},
        },
    .least_operands = 1,
    .most_operands = 1,
    .run = run,
};
