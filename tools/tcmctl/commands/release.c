/* tcmctl release. */
#include "common/human.h"
#include "common/report.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/target.h"

static void add_outcome(json_t *entry, const Tcm__Process *answer, const void *context)
{
    (void)context;
    uint64_t stats[STAT_COUNT];
    report_read_stats(answer->report, stats);
    json_object_set_new(entry, "released_bytes", emit_uint(answer->released_bytes));
    json_object_set_new(entry, "waiting",
                        json_boolean(answer->report && answer->report->release_is_waiting));
    json_object_set_new(entry, "bytes",
                        json_pack("{so so so so}", "in_use", emit_uint(stats[STAT_IN_USE]), "heap",
                                  emit_uint(stat_heap_bytes(stats)), "rss",
                                  emit_uint(stats[STAT_RSS]), "idle",
                                  emit_uint(report_idle_bytes(stats))));
}

static void render(const json_t *result)
{
    emit_for_each(process, emit_at(result, "processes"))
        if (json_is_true(emit_at(process, "waiting")))
            emit_line(
                "%s (%u): it has no agent thread, and will release its %s of idle memory when "
                "its heap next grows or shrinks",
                emit_string_at(process, "name"), (unsigned)emit_uint_at(process, "pid"),
                human_bytes(emit_uint_at(process, "bytes.idle")).text);
        else
            emit_line("%s (%u): released %s; the heap is now %s, and RSS %s",
                      emit_string_at(process, "name"), (unsigned)emit_uint_at(process, "pid"),
                      human_bytes(emit_uint_at(process, "released_bytes")).text,
                      human_bytes(emit_uint_at(process, "bytes.heap")).text,
                      human_bytes(emit_uint_at(process, "bytes.rss")).text);
}

static int run(const struct invocation *invocation)
{
    struct target target;
    int status = target_parse(invocation, &target);
    if (status != 0)
        return status;
    if (target.rest_count > 0)
        return command_misused(invocation, "unexpected argument '%s'", target.rest[0]);

    Tcm__Release release = TCM__RELEASE__INIT;
    Tcm__Frame request = FRAME_OF(RELEASE, release, &release);
    return target_act(&target, &(struct target_action){&request, add_outcome, NULL, render});
}

const struct command release_command = {
    .name = "release",
    .usage = "PID\n--all|--name GLOB|--unit GLOB",
    .summary = "Empty the caches and return free pages to the kernel",
    .options = target_options,
    .most_operands = 1,
    .run = run,
};
