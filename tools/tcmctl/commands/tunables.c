/* tcmctl tunables. */
#include "common/human.h"
#include "tools/tcmctl/shared/command.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/setting.h"

static json_t *describe_spec(enum tunable_id id)
{
    static const char *const units[] = {
        [UNIT_COUNT] = "count", [UNIT_BYTES] = "bytes", [UNIT_MS] = "ms"};
    const struct tunable_spec *spec = &tunable_specs[id];
    char range[96];
    struct text text = text_over(range, sizeof range);
    tunable_format_range(id, &text);
    struct human default_text = human_tunable(id, spec->default_value);

    json_t *described =
        json_pack("{ss ss ss ss ss ss}", "name", spec->name, "meaning", spec->meaning, "unit",
                  spec->words ? "word" : units[spec->unit], "range", range, "default_text",
                  default_text.text, "environment", setting_variable(id).text);
    json_object_update_new(described, spec->words ? json_pack("{ss}", "default", default_text.text)
                                                  : json_pack("{sI sI sI}", "default",
                                                              (json_int_t)spec->default_value,
                                                              "least", (json_int_t)spec->least,
                                                              "most", (json_int_t)spec->most));
    return described;
}

static void render(const json_t *result)
{
    emit_for_each(spec, emit_at(result, "tunables")) {
        emit_line("%-30s%s, by default %s", emit_string_at(spec, "name"),
                  emit_string_at(spec, "range"), emit_string_at(spec, "default_text"));
        emit_paragraph(4, emit_string_at(spec, "meaning"));
    }
}

static int run(const struct invocation *invocation)
{
    (void)invocation;
    json_t *specs = json_array();
    for (int id = 0; id < TUNABLE_COUNT; id++)
        json_array_append_new(specs, describe_spec((enum tunable_id)id));
    emit(json_pack("{so}", "tunables", specs), render);
    return EXIT_SUCCESS;
}

const struct command tunables_command = {
    .name = "tunables",
    .usage = "",
    .summary = "Explain each tunable, with its range and default",
    .details = "A value comes from the highest source that holds one. From the lowest:\n"
               "default, auto (tcmd's tuner), env (TCM_NAME), program, policy, operator.\n",
    .run = run,
};
