#include "tools/tcmctl/report/content.h"

#include "common/human.h"
#include "tools/tcmctl/shared/diagnosis.h"
#include "tools/tcmctl/shared/emit.h"

#include <string.h>

enum {
    MAX_NAMED_COUNT = 3
};

PRINTF_LIKE(2) static void say(json_t *sentences, const char *format, ...)
{
    CLEANUP(cleanup_free) char *text = WITH_ARGUMENTS(format, format_arguments(format, arguments));
    json_array_append_new(sentences, emit_string(text));
}

static void copy_key(json_t *to, const char *key, const json_t *from, const char *path)
{
    if (emit_at(from, path))
        json_object_set(to, key, emit_at(from, path));
}

static json_t *new_content(const char *title, json_t *facts, json_t *verdict, bool is_grave)
{
    return json_pack("{so so so sb ss so}", "title", emit_string(title), "facts", facts, "verdict",
                     verdict, "is_grave", is_grave, "release", TCM_VERSION, "unix_time_ms",
                     emit_uint(unix_time_ms()));
}

static json_t *describe_profile(const struct profile *profile)
{
    json_t *captions = json_array(), *functions = json_array(), *stacks = json_array();
    for (size_t i = 0; i < profile->caption_count; i++)
        json_array_append_new(captions, emit_string(profile->captions[i]));
    for (size_t i = 0; i < profile->function_count; i++) {
        const struct function *function = &profile->functions[i];
        json_array_append_new(functions,
                              json_pack("{so so so}", "name", emit_string(function->name),
                                        "self_bytes", emit_uint(function->self_bytes),
                                        "total_bytes", emit_uint(function->total_bytes)));
    }
    for (size_t i = 0; i < profile->trace_count; i++) {
        const struct trace *trace = &profile->traces[i];
        if (trace->bytes == 0)
            continue;
        json_t *stack = json_pack("[o]", emit_uint(trace->bytes));
        for (size_t level = 0; level < trace->depth; level++)
            json_array_append_new(
                stack, json_integer(profile_function_at(trace, level) - profile->functions));
        json_array_append_new(stacks, stack);
    }
    return json_pack("{so so so}", "captions", captions, "functions", functions, "stacks", stacks);
}

static json_t *describe_growth(const json_t *process)
{
    json_t *grown = json_array();
    emit_for_each(function, emit_at(process, "functions"))
        if (emit_uint_at(function, "grown_bytes") > 0)
            json_array_append_new(grown, json_pack("{sO sO}", "name", emit_at(function, "name"),
                                                   "bytes", emit_at(function, "grown_bytes")));
    emit_sort(grown, "bytes", true);
    return json_pack("{ss so}", "duration",
                     human_duration(emit_uint_at(process, "profile.growth_ms")).text, "functions",
                     grown);
}

static json_t *facts_of(const json_t *process)
{
    json_t *facts = json_array();
    if (emit_at(process, "id"))
        say(facts, "Incident %" JSON_INTEGER_FORMAT, json_integer_value(emit_at(process, "id")));
    if (strcmp(emit_string_at(process, "read_from"), "core") == 0)
        say(facts, "From a core dump");
    if (*emit_string_at(process, "user"))
        say(facts, "User %s", emit_string_at(process, "user"));
    if (*emit_string_at(process, "place"))
        say(facts, "In %s", emit_string_at(process, "place"));
    if (*emit_string_at(process, "release"))
        say(facts, "libtcm %s", emit_string_at(process, "release"));
    return facts;
}

/* An incident's story begins with what happened. For any other process, the diagnosis leads. */
static json_t *verdict_on(const json_t *process)
{
    if (emit_at(process, "id"))
        return json_incref(emit_at(process, "story"));
    json_t *verdict = json_pack("[O]", emit_at(process, "diagnosis.summary"));
    json_auto_t *answers = diagnosis_answers(emit_at(process, "diagnosis"));
    json_array_extend(verdict, answers);
    if (emit_at(process, "read_directly_because"))
        say(verdict, "There is no history: %s.", emit_string_at(process, "read_directly_because"));
    return verdict;
}

/* The one that the process would meet first. */
static uint64_t limit_of(const json_t *process)
{
    uint64_t own_bytes = emit_uint_at(process, "tunables.hard_limit_bytes.value");
    uint64_t shared_bytes = emit_uint_at(process, "cgroup.limit_bytes");
    return own_bytes && shared_bytes ? MIN(own_bytes, shared_bytes) : MAX(own_bytes, shared_bytes);
}

json_t *content_of_process(const json_t *process, const struct profile *profile)
{
    CLEANUP(cleanup_free)
    char *title = format_string("%s, pid %u", emit_string_at(process, "name"),
                                (unsigned)emit_uint_at(process, "pid"));
    json_t *content = new_content(title, facts_of(process), verdict_on(process),
                                  emit_at(process, "id") ||
                                      json_is_true(emit_at(process, "diagnosis.leak.found")));
    copy_key(content, "bytes", process, "bytes");
    copy_key(content, "history", process, "history.moments");
    copy_key(content, "events", process, "events");
    copy_key(content, "neighbours", process, "cgroup.neighbours");
    copy_key(content, "size_classes", process, "size_classes");
    copy_key(content, "tunables", process, "tunables");
    json_object_set_new(content, "limit_bytes", emit_uint(limit_of(process)));
    if (profile)
        json_object_update_new(content, json_pack("{so so}", "profile", describe_profile(profile),
                                                  "growth", describe_growth(process)));
    return content;
}

static json_t *verdict_on_host(const json_t *totals, const json_t *processes,
                               const json_t *incidents)
{
    json_t *verdict = json_array();
    size_t count = json_array_size(processes);
    say(verdict, "%zu process%s on libtcm, with %s in use.", count, count == 1 ? " is" : "es are",
        human_bytes(emit_uint_at(totals, "bytes.in_use")).text);
    if (count > 0)
        say(verdict, "'tcmctl release --all' would return %s.",
            human_bytes(emit_uint_at(totals, "bytes.idle") +
                        emit_uint_at(totals, "bytes.releasable"))
                .text);
    size_t named_count = 0;
    emit_for_each(process, processes)
        if (strcmp(emit_string_at(process, "diagnosis.verdict"), "in_use") != 0 &&
            named_count++ < MAX_NAMED_COUNT)
            say(verdict, "%s (%u): %s", emit_string_at(process, "name"),
                (unsigned)emit_uint_at(process, "pid"),
                emit_string_at(process, "diagnosis.summary"));
    const json_t *latest = json_array_get(incidents, json_array_size(incidents) - 1);
    if (latest)
        say(verdict, "In the latest incident, %s (%u) %s.", emit_string_at(latest, "name"),
            (unsigned)emit_uint_at(latest, "pid"), emit_string_at(latest, "text"));
    return verdict;
}

json_t *content_of_host(const json_t *totals, json_t *processes, json_t *incidents, json_t *events)
{
    char name[HOST_NAME_MAX + 1] = "";
    gethostname(name, sizeof name - 1);
    emit_sort(processes, "bytes.heap", true);
    json_t *facts = json_array(), *rows = json_array();
    say(facts, "The whole host");
    say(facts, "The tuner is set to %s", emit_string_at(totals, "host.tuner"));
    emit_for_each(process, processes)
        json_array_append_new(rows, json_pack("{sO sO sO sO sO}", "pid", emit_at(process, "pid"),
                                              "name", emit_at(process, "name"), "place",
                                              emit_at(process, "place"), "bytes",
                                              emit_at(process, "bytes"), "verdict",
                                              emit_at(process, "diagnosis.summary")));
    json_t *content =
        new_content(name, facts, verdict_on_host(totals, processes, incidents), false);
    json_object_update_new(content,
                           json_pack("{sO so sO sO}", "bytes", emit_at(totals, "bytes"),
                                     "processes", rows, "incidents", incidents, "events", events));
    return content;
}
