/* tcmctl profile. */
#include "tools/tcmctl/profile/formats.h"
#include "tools/tcmctl/profile/period.h"
#include "tools/tcmctl/profile/summary.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/target.h"

#include "common/report.h"
#include "proto/units.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <strings.h>

#define MAX_DURATION_MS (24 * 3600 * 1000)

/* The first is for every other file name. */
static const struct format {
    const char *name;
    const char *endings[2];
    void (*write)(const struct profile *profile, FILE *file);
} formats[] = {
    {"pprof", {NULL}, format_pprof},
    {"folded", {".folded", ".txt"}, format_folded},
    {"svg", {".svg"}, format_flame_graph},
};

struct plan {
    uint32_t pid;
    uint64_t duration_ms;
    const char *path;
    const struct format *format;
};

static bool ends_in(const char *path, const char *ending)
{
    const char *dot = strrchr(path, '.');
    return dot && ending && strcasecmp(dot, ending) == 0;
}

/* NULL if the name is no format's. */
static const struct format *choose_format(const char *name, const char *path)
{
    for (const struct format *format = formats; format < formats + ARRAY_LENGTH(formats); format++)
        if (name ? strcmp(name, format->name) == 0
                 : ends_in(path, format->endings[0]) || ends_in(path, format->endings[1]))
            return format;
    return name ? NULL : &formats[0];
}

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

/* So that a long wait is not lost. It leaves the file as it was. */
static bool can_write(const char *path)
{
    CLEANUP(cleanup_close) int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd >= 0)
        return unlink(path) == 0;
    if (errno != EEXIST || access(path, W_OK) != 0)
        return false;
    fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    errno = EISDIR;
    return fd < 0;
}

static int fail_to_write(const char *path)
{
    return command_fail("cannot write %s: %s; choose another place with -o", path, strerror(errno));
}

static int make_plan(const struct invocation *invocation, struct plan *plan)
{
    const char *seconds = command_option(invocation, "seconds");
    const char *format = command_option(invocation, "format");
    plan->path = command_option(invocation, "output");
    if (!target_parse_pid(invocation->operands[0], &plan->pid))
        return command_misused(invocation, "'%s' is not a pid; 'tcmctl list' shows them",
                               invocation->operands[0]);
    if (seconds && !(plan->duration_ms = parse_duration_ms(seconds)))
        return command_misused(invocation,
                               "--seconds takes a number above 0 and up to %d, not '%s'",
                               MAX_DURATION_MS / 1000, seconds);
    if (!plan->path)
        return format ? command_misused(invocation, "--format needs -o FILE") : 0;
    if (!(plan->format = choose_format(format, plan->path)))
        return command_misused(invocation, "--format takes pprof, folded or svg, not '%s'", format);
    return can_write(plan->path) ? 0 : fail_to_write(plan->path);
}

static int write_file(const struct plan *plan, const struct profile *profile)
{
    FILE *file = fopen(plan->path, "we");
    if (!file)
        return fail_to_write(plan->path);
    plan->format->write(profile, file);
    bool has_failed = ferror(file);
    return fclose(file) != 0 || has_failed ? fail_to_write(plan->path) : 0;
}

static int identify(struct client *client, uint32_t pid, Tcm__Frame **answer)
{
    Tcm__ReportRequest report_request = TCM__REPORT_REQUEST__INIT;
    Tcm__Frame request = FRAME_OF(REPORT_REQUEST, report_request, &report_request);
    MESSAGE_SET(request, pid, pid);
    return client_call(client, &request, TCM__FRAME__BODY_PROCESS, answer);
}

static int fetch(struct client *client, struct plan *plan, struct capture *capture)
{
    struct profiled process = {.client = client, .pid = plan->pid};
    int error = plan->duration_ms ? period_capture(client, plan->pid, &plan->duration_ms, capture)
                                  : capture_stacks(&process, 0, capture);
    return error == 0 ? capture_mappings(&process, capture) : error;
}

static int run(const struct invocation *invocation)
{
    struct plan plan = {0};
    int status = make_plan(invocation, &plan);
    if (status != 0)
        return status;

    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    CLEANUP(client_free_frame) Tcm__Frame *identity = NULL;
    CLEANUP(capture_free) struct capture capture = {0};
    int error = identify(&client, plan.pid, &identity);
    if (error < 0 || (error = fetch(&client, &plan, &capture)) < 0)
        return target_fail(&client, plan.pid, error);
    if (capture.state.interval_bytes == 0)
        return command_fail(
            "sampling is off in process %u; add --seconds 30 to sample for a while, or "
            "switch it on with 'tcmctl set %u sample_interval_bytes=512K'",
            plan.pid, plan.pid);

    CLEANUP(profile_free)
    struct profile profile = {
        .capture = &capture,
        .of_allocations = command_option(invocation, "allocations") != NULL,
        .duration_ms = plan.duration_ms,
    };
    profile_resolve(&profile, plan.pid);
    const char *name = identity->process->name;
    json_t *result = summary_make(&profile, plan.pid, name ? name : "");
    if (plan.path && (status = write_file(&plan, &profile)) != 0) {
        json_decref(result);
        return status;
    }
    if (plan.path)
        json_object_set_new(result, "file", emit_string(plan.path));
    emit(result, summary_render);
    return 0;
}

const struct command profile_command = {
    .name = "profile",
    .usage = "PID [--seconds N] [--allocations] [-o FILE]",
    .summary = "Show which code holds the memory in use",
    .details =
        "Without --seconds, sampling must be on: 'tcmctl set PID sample_interval_bytes=512K'.\n"
        "FILE.svg is a flame graph, FILE.folded and FILE.txt are folded stacks, and any other\n"
        "name, such as heap.pb.gz, is for pprof.",
    .options =
        (const struct command_option[]){
            {"seconds", "N", "Sample for this long, then restore the old setting", 0},
            {"allocations", NULL, "Count what was allocated, freed or not", 0},
            {"output", "FILE", "Write the whole profile to a file", 'o'},
            {"format", "FORMAT", "pprof, folded or svg, whatever the file's name", 0},
            {0},
        },
    .least_operands = 1,
    .most_operands = 1,
    .run = run,
};
