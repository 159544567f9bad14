/* tcmctl set and unset: the operator's values, which override every other source. */
#include "common/human.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/setting.h"
#include "tools/tcmctl/shared/target.h"

/* NULL unless the setting is a limit that the process cannot keep to. */
static json_t *limit_warning(const Tcm__Process *answer, const Tcm__Setting *setting)
{
    int id = tunable_find(setting->name);
    uint64_t stats[STAT_COUNT];
    report_read_stats(answer->report, stats);
    /* No heap is smaller than its first pages. */
    uint64_t needed_bytes = MAX(stats[STAT_IN_USE], MIN(stat_heap_bytes(stats), MIB));
    if ((id != TUNABLE_HARD_LIMIT_BYTES && id != TUNABLE_SOFT_LIMIT_BYTES) || setting->value == 0 ||
        (uint64_t)setting->value >= needed_bytes)
        return NULL;
    CLEANUP(cleanup_free)
    char *warning = format_string(
        "%s is now %s, but process %u needs %s, so %s.%s 'tcmctl unset %u %s' takes it back",
        setting->name, human_bytes((uint64_t)setting->value).text, answer->pid,
        human_bytes(needed_bytes).text,
        id == TUNABLE_HARD_LIMIT_BYTES ? "its allocations will fail"
                                       : "it will keep no free memory, and run slowly",
        setting->value < 64 * KIB ? " Is a unit such as M missing?" : "", answer->pid,
        setting->name);
    return json_string(warning);
}

/* The tunables that were named, as they now stand. */
static void add_outcome(json_t *entry, const Tcm__Process *answer, const void *context)
{
    const Tcm__Apply *apply = context;
    json_t *tunables = json_object();
    json_t *warnings = json_array();
    for (size_t i = 0; i < apply->n_settings; i++) {
        const Tcm__Tunable *now = report_find_tunable(answer->report, apply->settings[i]->name);
        if (now)
            json_object_set_new(tunables, now->name, describe_tunable(now));
        json_t *warning = limit_warning(answer, apply->settings[i]);
        if (warning)
            json_array_append_new(warnings, warning);
    }
    json_object_set_new(entry, "warnings", warnings);
    json_object_set_new(entry, "tunables", tunables);
}

static void render(const json_t *result)
{
    const char *name;
    json_t *tunable;
    emit_for_each(process, emit_at(result, "processes"))
        json_object_foreach(emit_at(process, "tunables"), name, tunable)
            emit_line("%s (%u): %s = %s (%s)%s", emit_string_at(process, "name"),
                      (unsigned)emit_uint_at(process, "pid"), name, emit_string_at(tunable, "text"),
                      emit_string_at(tunable, "source"),
                      json_is_true(emit_at(tunable, "waiting"))
                          ? ", from when its heap next grows or shrinks"
                          : "");
}

static int change(const struct invocation *invocation, bool with_values)
{
    struct target target;
    int status = target_parse(invocation, &target);
    if (status != 0)
        return status;
    if (target.rest_count == 0)
        return command_misused(invocation, "give at least one %s",
                               with_values ? "NAME=VALUE" : "NAME");

    Tcm__Setting by_id[TUNABLE_COUNT] = {0};
    Tcm__Setting *named[TUNABLE_COUNT];
    Tcm__Apply apply = TCM__APPLY__INIT;
    MESSAGE_SET(apply, source, SOURCE_OPERATOR);
    apply.settings = named;
    for (size_t i = 0; i < target.rest_count; i++) {
        enum tunable_id id;
        int64_t value = 0;
        status = with_values ? setting_parse(invocation, target.rest[i], &id, &value)
                             : setting_parse_name(invocation, target.rest[i], &id);
        if (status != 0)
            return status;
        if (!by_id[id].name)
            named[apply.n_settings++] = &by_id[id];
        tcm__setting__init(&by_id[id]);
        by_id[id].name = (char *)tunable_specs[id].name;
        by_id[id].has_value = with_values;
        by_id[id].value = value;
    }

    Tcm__Frame request = FRAME_OF(APPLY, apply, &apply);
    return target_act(&target, &(struct target_action){&request, add_outcome, &apply, render});
}

static int run_set(const struct invocation *invocation)
{
    return change(invocation, true);
}

static int run_unset(const struct invocation *invocation)
{
    return change(invocation, false);
}

const struct command set_command = {
    .name = "set",
    .usage = "PID NAME=VALUE...\n--all|--name GLOB|--unit GLOB NAME=VALUE...",
    .summary = "Change tunables in running processes",
    .details =
        "The values last until the process ends. One with the agent thread has applied them\n"
        "when this returns; one without does so when its heap next grows or shrinks.\n"
        "Sizes read as 64M or 1.5GiB, times as 500ms or 10s.\n",
    .options = target_options,
    .most_operands = SIZE_MAX,
    .run = run_set,
};

const struct command unset_command = {
    .name = "unset",
    .usage = "PID NAME...\n--all|--name GLOB|--unit GLOB NAME...",
    .summary = "Take back what 'set' changed",
    .details = "The value of the next source down applies again.\n",
    .options = target_options,
    .most_operands = SIZE_MAX,
    .run = run_unset,
};
