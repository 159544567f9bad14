#include "tools/tcmctl/incident/story.h"

#include "common/human.h"
#include "common/incident.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/stats_view.h"

#include <string.h>

enum {
    TOLD_NEIGHBOUR_COUNT = 3,
    TOLD_CALLER_COUNT = 6,
    SHOWN_FUNCTION_COUNT = 5,
    SHOWN_EVENT_COUNT = 2,
    SHOWN_NAME_BYTES = 60,
    CHART_WIDTH = 40,
};

json_t *story_describe_incident(const Tcm__Incident *incident)
{
    CLEANUP(arena_free) struct arena arena = {0};
    json_t *described = json_pack(
        "{so so so ss so so so so so so so}", "id", emit_uint(incident->id), "time",
        describe_time(incident->unix_time_ms), "unix_time_ms", emit_uint(incident->unix_time_ms),
        "kind", incident_kind_name(incident->kind), "pid", emit_uint(incident->pid), "name",
        emit_string(incident->name ?: "?"), "uid", emit_uint(incident->uid), "user",
        describe_user(incident->uid), "service", emit_string(incident->service), "heap_bytes",
        emit_uint(incident->heap_bytes), "text", emit_string(incident_tell(incident, &arena)));
    json_object_update_new(
        described,
        json_pack("{sb so so so}", "has_ended", incident->is_over, "signal",
                  incident->has_signal ? emit_uint(incident->signal) : json_null(), "exit_status",
                  incident->has_exit_status ? emit_uint(incident->exit_status) : json_null(),
                  "failed_bytes",
                  incident->has_failed_bytes ? emit_uint(incident->failed_bytes) : json_null()));
    return described;
}

static json_t *describe_moments(const Tcm__Picture *picture)
{
    json_t *moments = json_array();
    for (size_t i = 0; i < picture->n_history; i++) {
        const Tcm__Moment *moment = picture->history[i];
        json_t *described = json_pack("{so so}", "unix_time_ms", emit_uint(moment->unix_time_ms),
                                      "rss", emit_uint(MIN(moment->rss_bytes, REPORT_MAX_BYTES)));
        for (size_t id = 0; id < MIN(moment->n_tiers, STAT_COUNT); id++)
            json_object_set_new(described, stat_specs[id].name,
                                emit_uint(MIN(moment->tiers[id], REPORT_MAX_BYTES)));
        json_array_append_new(moments, described);
    }
    return moments;
}

static json_t *describe_cgroup(const Tcm__Cgroup *cgroup)
{
    if (!cgroup)
        return json_null();
    json_t *neighbours = json_array();
    for (size_t i = 0; i < cgroup->n_neighbours; i++) {
        const Tcm__Neighbour *other = cgroup->neighbours[i];
        json_array_append_new(neighbours, json_pack("{so so so so}", "pid", emit_uint(other->pid),
                                                    "name", emit_string(other->name), "rss_bytes",
                                                    emit_uint(other->rss_bytes), "heap_bytes",
                                                    emit_uint(other->heap_bytes)));
    }
    return json_pack("{sb so so so so}", "is_host", cgroup->is_host, "path",
                     emit_string(cgroup->path), "limit_bytes", emit_uint(cgroup->limit_bytes),
                     "used_bytes", emit_uint(cgroup->used_bytes), "neighbours", neighbours);
}

/* Innermost first. */
static json_t *describe_trace(const struct trace *trace)
{
    json_t *names = json_array();
    for (size_t i = 0; i < trace->depth; i++)
        json_array_append_new(names, emit_string(trace->locations[i]->function->name));
    return names;
}

/* Stacks that differ only in their addresses lie side by side, and count as one. */
static json_t *describe_largest_stack(const struct profile *profile)
{
    const struct trace *largest = NULL;
    uint64_t largest_bytes = 0, bytes = 0;
    for (size_t i = 0; i < profile->trace_count; i++) {
        const struct trace *trace = &profile->traces[i];
        bool is_same = i > 0 && trace[-1].depth == trace->depth &&
                       profile_shared_depth(&trace[-1], trace) == trace->depth;
        bytes = (is_same ? bytes : 0) + trace->bytes;
        if (bytes > largest_bytes) {
            largest = trace;
            largest_bytes = bytes;
        }
    }
    return largest ? json_pack("{so so}", "bytes", emit_uint(largest_bytes), "functions",
                               describe_trace(largest))
                   : json_null();
}

static json_t *describe_failed_stack(const struct picture *picture)
{
    const Tcm__Picture *message = picture->message;
    if (message->n_failed_frames == 0)
        return json_null();
    Tcm__Stack stack = {
        .frames = message->failed_frames, .n_frames = message->n_failed_frames, .live_bytes = 1};
    struct capture capture = {.stacks = {&(Tcm__Stack *){&stack}, .count = 1},
                              .mappings = picture->capture.mappings};
    CLEANUP(profile_free) struct profile profile = {&capture, .names = picture->profile.names};
    profile_resolve(&profile, picture->living_pid);
    return describe_trace(profile.traces);
}

static void add_growth(json_t *functions, const struct profile *profile)
{
    json_auto_t *by_name = json_object();
    for (size_t i = 0; i < profile->trace_count; i++) {
        const struct trace *trace = &profile->traces[i];
        const char *name = trace->locations[0]->function->name;
        uint64_t bytes = (uint64_t)json_integer_value(json_object_get(by_name, name));
        json_object_set_new(by_name, name,
                            emit_uint(bytes + MIN(trace->stack->grown_bytes, trace->bytes)));
    }
    emit_for_each(function, functions) {
        json_t *bytes = json_object_get(by_name, emit_string_at(function, "name"));
        json_object_set_new(function, "grown_bytes", json_integer(json_integer_value(bytes)));
    }
}

static struct human bytes_at(const json_t *object, const char *path)
{
    return human_bytes(emit_uint_at(object, path));
}

static void tell_event(const json_t *story, FILE *words)
{
    const char *place = emit_string_at(story, "place");
    fprintf(words, "%s (pid %u, user %s%s%s) %s.", emit_string_at(story, "name"),
            (unsigned)emit_uint_at(story, "pid"), emit_string_at(story, "user"), *place ? ", " : "",
            place, emit_string_at(story, "text"));
    if (strcmp(emit_string_at(story, "kind"), "allocation_failed") != 0 ||
        !json_is_true(emit_at(story, "has_ended")))
        return;
    if (emit_uint_at(story, "signal"))
        fprintf(words, " Signal %u then ended it.", (unsigned)emit_uint_at(story, "signal"));
    else
        fputs(" It then ended.", words);
}

static void tell_memory(const json_t *story, FILE *words)
{
    fprintf(words,
            "At the last look, %s of the heap was in use, %s was cache and %s fragmentation.",
            bytes_at(story, "bytes.in_use").text, bytes_at(story, "bytes.idle").text,
            bytes_at(story, "bytes.central_cache").text);
    if (json_is_true(emit_at(story, "diagnosis.outside_heap.found")))
        fprintf(words, " At least %s of RSS was outside the heap, where no profile reaches.",
                bytes_at(story, "diagnosis.outside_heap.bytes").text);
    uint64_t limit_bytes = emit_uint_at(story, "tunables.hard_limit_bytes.value");
    if (limit_bytes > 0)
        fprintf(words, " Its hard_limit_bytes was %s (%s).", human_bytes(limit_bytes).text,
                emit_string_at(story, "tunables.hard_limit_bytes.source"));
}

static void tell_limit(const json_t *story, FILE *words)
{
    const json_t *cgroup = emit_at(story, "cgroup");
    if (!emit_uint_at(cgroup, "limit_bytes"))
        return;
    const char *path = emit_string_at(cgroup, "path");
    if (json_is_true(emit_at(cgroup, "is_host")))
        fprintf(words, "The host had %s", bytes_at(cgroup, "limit_bytes").text);
    else
        fprintf(words, "Its cgroup%s%s had a limit of %s", *path ? " " : "", path,
                bytes_at(cgroup, "limit_bytes").text);
    fprintf(words, ", and last used %s", bytes_at(cgroup, "used_bytes").text);
    emit_for_each(other, emit_at(cgroup, "neighbours"))
        if (other_index < TOLD_NEIGHBOUR_COUNT)
            fprintf(words, "%s%s (%u) with %s",
                    other_index ? ", " : ". Also in it: ", emit_string_at(other, "name"),
                    (unsigned)emit_uint_at(other, "pid"), bytes_at(other, "rss_bytes").text);
    fputc('.', words);
}

static void tell_callers(const json_t *names, FILE *words)
{
    emit_for_each(name, names)
        if (name_index < TOLD_CALLER_COUNT)
            fprintf(words, "%s%.*s", name_index ? " < " : "", SHOWN_NAME_BYTES,
                    json_string_value(name));
    fputs(json_array_size(names) > TOLD_CALLER_COUNT ? " < ..." : "", words);
}

static void tell_failure(const json_t *story, FILE *words)
{
    if (!json_is_array(emit_at(story, "failed_stack")))
        return;
    fputs("The last allocation that failed: ", words);
    tell_callers(emit_at(story, "failed_stack"), words);
}

static void tell_profile(const json_t *story, FILE *words)
{
    if (json_is_object(emit_at(story, "largest_stack"))) {
        fprintf(words, "The largest stack held %s: ", bytes_at(story, "largest_stack.bytes").text);
        tell_callers(emit_at(story, "largest_stack.functions"), words);
        return;
    }
    const json_t *interval = emit_at(story, "tunables.sample_interval_bytes");
    bool is_off = interval && emit_uint_at(interval, "value") == 0 &&
                  strcmp(emit_string_at(interval, "source"), "default") != 0;
    fprintf(words, "There is no profile: %s.",
            is_off ? "sampling was switched off"
            : emit_uint_at(story, "bytes.heap") < TUNABLE_SAMPLED_HEAP_BYTES
                ? "the heap was too small to be sampled"
                : "the process had no window, or its libtcm keeps no samples there");
}

static json_t *tell(const json_t *story, bool is_incident)
{
    static void (*const tellers[])(const json_t *story, FILE *words) = {
        tell_event, tell_memory, tell_limit, tell_failure, tell_profile};
    json_t *sentences = json_array();
    for (size_t i = !is_incident; i < ARRAY_LENGTH(tellers); i++) {
        CLEANUP(cleanup_free) char *text = NULL;
        size_t length;
        FILE *words = must(open_memstream(&text, &length));
        tellers[i](story, words);
        fclose(words);
        if (length > 0)
            json_array_append_new(sentences, emit_string(text));
    }
    return sentences;
}

json_t *story_describe(const struct picture *picture)
{
    const Tcm__Picture *message = picture->message;
    json_t *story = stats_view_describe(message->process);
    if (message->incident)
        json_object_update_new(story, story_describe_incident(message->incident));
    json_object_set_new(emit_at(story, "history"), "moments", describe_moments(message));
    json_t *events = json_array();
    for (size_t i = 0; i < message->n_events; i++)
        json_array_append_new(events, describe_event(message->events[i]));

    json_auto_t *profile = json_deep_copy(picture->summary);
    add_growth(emit_at(profile, "functions"), &picture->profile);
    json_object_set(story, "functions", emit_at(profile, "functions"));
    json_object_del(profile, "functions");
    json_object_set_new(profile, "growth_ms", emit_uint(message->growth_ms));
    json_object_update_new(story,
                           json_pack("{sO so so so so}", "profile",
                                     picture_has_samples(picture) ? profile : json_null(),
                                     "largest_stack", describe_largest_stack(&picture->profile),
                                     "failed_stack", describe_failed_stack(picture), "cgroup",
                                     describe_cgroup(message->cgroup), "events", events));
    json_object_set_new(story, "story", tell(story, message->incident != NULL));
    return story;
}

static uint64_t heap_of(const json_t *moment)
{
    uint64_t stats[STAT_COUNT];
    for (size_t id = 0; id < STAT_COUNT; id++)
        stats[id] = emit_uint_at(moment, stat_specs[id].name);
    return stat_heap_bytes(stats);
}

static uint64_t rss_of(const json_t *moment)
{
    return emit_uint_at(moment, "rss");
}

/* Each cell shows the most of its stretch of time. */
static void render_chart(const json_t *moments, const char *label,
                         uint64_t (*figure_of)(const json_t *moment), uint64_t span_ms)
{
    uint64_t cells[CHART_WIDTH] = {0}, peak = 1;
    uint64_t start_ms = emit_uint_at(json_array_get(moments, 0), "unix_time_ms");
    size_t next = 0;
    emit_for_each(moment, moments) {
        double share = (double)(emit_uint_at(moment, "unix_time_ms") - start_ms) / (double)span_ms;
        size_t last = share < 1 ? (size_t)(share * CHART_WIDTH) : CHART_WIDTH - 1;
        for (size_t cell = MIN(next, last); cell <= last; cell++)
            cells[cell] = MAX(cells[cell], figure_of(moment));
        next = last + 1;
        peak = MAX(peak, figure_of(moment));
    }
    static const char *const marks[2][8] = {{"_", ".", ":", "-", "=", "+", "*", "#"},
                                            {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"}};
    char chart[CHART_WIDTH * sizeof "█"];
    char *end = chart;
    for (size_t cell = 0; cell < CHART_WIDTH; cell++)
        end = stpcpy(end, marks[emit_has_utf8()][(cells[cell] * 7 + peak / 2) / peak]);
    emit_line("  %-5s %s  over %s, up to %s", label, chart, human_duration(span_ms).text,
              human_bytes(peak).text);
}

static void render_history(const json_t *moments)
{
    size_t count = json_array_size(moments);
    uint64_t span_ms = emit_uint_at(json_array_get(moments, count - 1), "unix_time_ms") -
                       emit_uint_at(json_array_get(moments, 0), "unix_time_ms");
    if (count < 3 || span_ms == 0)
        return;
    putchar('\n');
    render_chart(moments, "heap", heap_of, span_ms);
    render_chart(moments, "RSS", rss_of, span_ms);
}

static void render_functions(const json_t *story)
{
    if (json_array_size(emit_at(story, "functions")) == 0)
        return;
    char growth[64];
    snprintf(growth, sizeof growth, "GREW IN %s",
             human_duration(emit_uint_at(story, "profile.growth_ms")).text);
    putchar('\n');
    emit_line("%10s %16s  FUNCTION", "OWN", growth);
    emit_for_each(function, emit_at(story, "functions"))
        if (function_index < SHOWN_FUNCTION_COUNT && emit_uint_at(function, "bytes") > 0)
            emit_line("%10s %16s  %.*s", bytes_at(function, "bytes").text,
                      bytes_at(function, "grown_bytes").text, SHOWN_NAME_BYTES,
                      emit_string_at(function, "name"));
    /* The first is the title. */
    emit_for_each(note, emit_at(story, "profile.notes"))
        if (note_index > 0)
            emit_paragraph(0, json_string_value(note));
}

void story_render(const json_t *story)
{
    emit_line("Incident %" JSON_INTEGER_FORMAT ", at %.19s",
              json_integer_value(emit_at(story, "id")), emit_string_at(story, "time"));
    emit_for_each(sentence, emit_at(story, "story"))
        emit_paragraph(0, json_string_value(sentence));
    render_history(emit_at(story, "history.moments"));
    render_functions(story);
    const json_t *events = emit_at(story, "events");
    emit_for_each(event, events)
        if (event_index + SHOWN_EVENT_COUNT >= json_array_size(events))
            emit_line("%.19s %s  [%s]", emit_string_at(event, "time"),
                      emit_string_at(event, "change"), emit_string_at(event, "actor"));
    if (emit_at(story, "file"))
        emit_line("Wrote %s.", emit_string_at(story, "file"));
}
