/* tcmctl heap: picks the verb, checks its arguments and opens the source. */
#include "proto/nearest.h"
#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/source/snapshot_writer.h"
#include "tools/tcmctl/heap/verbs/verb.h"
#include "tools/tcmctl/shared/name.h"
#include "tools/tcmctl/shared/output.h"
#include "tools/tcmctl/shared/target.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#if !__GLIBC_PREREQ(2, 32)
#include <signal.h>
extern const char *const sys_sigabbrev[NSIG];
#define sigabbrev_np(number) ((unsigned)(number) < NSIG ? sys_sigabbrev[number] : NULL)
#endif

enum {
    DEFAULT_LIMIT = 20
};

static const struct verb verbs[] = {VERB_TABLE(VERB_ENTRY)};

static bool parse_number(const char *string, int base, uint64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoull(string, &end, base);
    return isxdigit((unsigned char)*string) && *end == '\0' && errno == 0;
}

/* Returns 0, or prints why not and returns the exit status. */
static int parse_query(const struct invocation *invocation, const struct verb *verb,
                       struct query *query)
{
    size_t operand_count = verb->takes_address || verb->takes_older ? 3 : 2;
    query->output_path = command_option(invocation, "output");
    if (invocation->operand_count != operand_count || (verb->writes_file && !query->output_path))
        return command_misused(invocation, "'heap %s' takes %s", verb->name,
                               verb->takes_address ? "PID|CORE ADDRESS"
                               : verb->takes_older ? "OLD NEW, two snapshots"
                               : verb->writes_file ? "PID -o FILE"
                                                   : "PID|CORE alone");
    if (query->output_path && !verb->writes_file)
        return command_misused(invocation, "-o is for 'heap snapshot'");
    if (output_is_stdout(query->output_path))
        return command_misused(invocation,
                               "a snapshot cannot go to the standard output; give -o a file");
    if (verb->takes_address && !parse_number(invocation->operands[2], 16, &query->address))
        return command_misused(invocation, "'%s' is not an address; give one such as 0x7f3a00c0",
                               invocation->operands[2]);
    query->type = command_option(invocation, "type");
    if (query->type && !verb->takes_type)
        return command_misused(invocation, "--type is for 'heap types' and 'heap top'");

    const char *limit = command_option(invocation, "limit");
    uint64_t row_count = DEFAULT_LIMIT;
    if (limit && !parse_number(limit, 10, &row_count))
        return command_misused(invocation, "--limit takes a number, or 0 for all, not '%s'", limit);
    query->limit = row_count ? row_count : SIZE_MAX;
    query->wants_all_types = !limit && command_option(invocation, "json");

    const char *sysroot = command_option(invocation, "sysroot");
    struct stat status;
    if (sysroot && (stat(sysroot, &status) < 0 || !S_ISDIR(status.st_mode)))
        return command_misused(invocation, "--sysroot takes a directory, and %s is none", sysroot);
    return 0;
}

static void add_source(json_t *result, const struct analysis *analysis)
{
    static const char *const kinds[] = {
        [IMAGE_CORE] = "core", [IMAGE_PROCESS] = "process", [IMAGE_SNAPSHOT] = "snapshot"};
    const struct image *image = &analysis->image;
    const char *signal = image->signal ? sigabbrev_np((int)image->signal) : NULL;
    json_t *warnings = json_array();
    vector_for_each(warning, image->warnings)
        json_array_append_new(warnings, emit_string(*warning));
    json_object_set_new(
        result, "source",
        json_pack("{ss so so so so so so so}", "kind", kinds[image->kind], "pid",
                  emit_uint(image->pid), "name", emit_string(*image->name ? image->name : "?"),
                  "signal", signal ? json_sprintf("SIG%s", signal) : json_null(), "release",
                  emit_string(analysis->descriptor.header.release), "layout_version",
                  emit_uint(analysis->descriptor.header.version), "stopped_ms",
                  emit_uint(image->stopped_ms), "missing_bytes", emit_uint(image->missing_bytes)));
    json_object_set_new(result, "warnings", warnings);
}

static const struct verb *chosen_verb;

static void render(const json_t *result)
{
    chosen_verb->render(result);
    if (strcmp(emit_string_at(result, "source.kind"), "process") != 0)
        return;
    putchar('\n');
    emit_line("Process %" PRIu64 " was stopped for %" PRIu64 " ms.",
              emit_uint_at(result, "source.pid"), emit_uint_at(result, "source.stopped_ms"));
}

/* A name stands for a pid. */
static int resolve_sources(const struct invocation *invocation, const struct verb *verb)
{
    int status = name_resolve(&invocation->operands[1], true);
    if (status == 0 && verb->takes_older)
        status = name_resolve(&invocation->operands[2], true);
    if (status == 0 && verb->writes_file &&
        !target_parse_pid(invocation->operands[1], &(uint32_t){0}))
        return command_misused(
            invocation, "'heap snapshot' takes a process, and the other verbs read %s as it is",
            invocation->operands[1]);
    return status;
}

static int run_verb(const struct invocation *invocation, const struct verb *verb)
{
    CLEANUP(analysis_close) struct analysis older = ANALYSIS_EMPTY;
    CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY;
    struct query query = {.older = &older};
    int status = parse_query(invocation, verb, &query) ?: resolve_sources(invocation, verb);
    if (status != 0)
        return status;
    const struct analysis_options options = {
        .depth = verb->depth,
        .can_lack_heap = verb->can_lack_heap,
        .shows_contents = command_option(invocation, "contents") != NULL,
        .sysroot = command_option(invocation, "sysroot"),
        .scratch_directory = command_option(invocation, "scratch"),
    };
    if (verb->takes_older && analysis_open(&older, invocation->operands[1], &options) < 0)
        return analysis_report(&older, true);
    if ((verb->writes_file && snapshot_writer_check(&analysis.image, query.output_path) < 0) ||
        analysis_open(&analysis, invocation->operands[verb->takes_older ? 2 : 1], &options) < 0)
        return analysis_report(&analysis, true);

    json_t *result = verb->answer(&analysis, &query);
    if (result) {
        add_source(result, &analysis);
        progress_clear();
        chosen_verb = verb;
        emit(result, render);
    }
    return analysis_report(&analysis, !result);
}

static int run(const struct invocation *invocation)
{
    struct nearest nearest = {.typed = invocation->operands[0]};
    for (size_t i = 0; i < ARRAY_LENGTH(verbs); i++) {
        if (strcmp(verbs[i].name, nearest.typed) == 0)
            return run_verb(invocation, &verbs[i]);
        nearest_offer(&nearest, verbs[i].name);
    }
    if (nearest.name)
        return command_misused(invocation, "there is no 'heap %s'; did you mean 'heap %s'?",
                               nearest.typed, nearest.name);
    return command_misused(invocation, "there is no 'heap %s'; begin with 'heap summary PID|CORE'",
                           nearest.typed);
}

const struct command heap_command = {
    .name = "heap",
    .usage = "summary|types|top|leaks|threads PID|CORE\n"
             "find|refs|path|show PID|CORE ADDRESS\n"
             "snapshot PID -o FILE\n"
             "diff OLD NEW",
    .summary = "Analyse a process or a core dump, object by object",
    .details = "\n"
               "  summary   live and free memory by tier and size class, and any corruption\n"
               "  types     objects and bytes by type, owner or allocating function\n"
               "  top       the objects and types that retain the most\n"
               "  leaks     the objects that nothing reaches\n"
               "  threads   stacks and caches, and what ended threads left behind\n"
               "  find      the object, stack, module or mapping at an address\n"
               "  refs      what points to an object, and what it points to\n"
               "  path      the shortest chain from a root to an object\n"
               "  show      the contents at an address, as text, hex and pointers\n"
               "  snapshot  save a process's memory in a file, which then serves as a CORE\n"
               "  diff      what grew between two snapshots, and what holds it\n"
               "\n"
               "It needs no debug symbols and no tcmd. A process is stopped while it is copied.\n",
    .options =
        (const struct command_option[]){
            {.name = "type",
             .argument = "NAME",
             .help = "types, top: list the objects of one type"},
            {.name = "limit",
             .argument = "N",
             .help = "show N rows of each list, not 20; 0 for all"},
            {.name = "contents", .help = "show the start of each text, which may be secret"},
            {"output", "FILE", "snapshot: the file to write", 'o'},
            {.name = "sysroot", .argument = "DIR", .help = "look here first for a core's binaries"},
            {.name = "scratch",
             .argument = "DIR",
             .help = "copy the process, or unpack the core, to here"},
            {0},
        },
    .least_operands = 1,
    .most_operands = 3,
    .run = run,
};
