#include "tools/tcmctl/profile/summary.h"

#include "common/human.h"
#include "common/printable.h"
#include "common/report.h"
#include "tools/tcmctl/shared/emit.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

enum {
    SHOWN_FUNCTION_COUNT = 20,
    SHOWN_NAME_BYTES = 120,
    /* With fewer, the total is off by a fifth or more. */
    FEW_SAMPLES = 25,
    /* A share that is less certain than this is given as a range. */
    VAGUE_PERCENT = 3,
};

PRINTF_LIKE(2) static void add_caption(struct profile *profile, const char *format, ...)
{
    char line[512];
    WITH_ARGUMENTS(format, vsnprintf(line, sizeof line, format, arguments));
    if (profile->caption_count < MAX_CAPTION_COUNT)
        profile->captions[profile->caption_count++] = printable(line);
}

static uint64_t sample_count_of(const struct profile *profile)
{
    uint64_t live_count = 0;
    for (size_t i = 0; i < profile->trace_count; i++)
        live_count += profile->traces[i].stack->sample_count;
    return profile->of_allocations ? profile->capture->state.next_sequence : live_count;
}

struct predating {
    uint64_t bytes;
    uint64_t error_bytes; /* two standard deviations */
    uint64_t most_bytes;  /* it cannot be more */
};

/* What the live samples do not account for. That is the difference of a known figure and an
 * estimate, and so has all of the estimate's error. */
static struct predating predating_of(const struct profile *profile)
{
    const Tcm__Profile *state = &profile->capture->state;
    uint64_t bytes = state->in_use_bytes;
    double variance = (double)state->interval_bytes * (double)state->interval_bytes;
    for (size_t i = 0; i < profile->trace_count; i++) {
        const Tcm__Stack *stack = profile->traces[i].stack;
        double held = (double)stack->live_usable_bytes;
        bytes -= MIN(bytes, stack->live_usable_bytes);
        if (stack->sample_count > 0 && stack->live_objects > stack->sample_count)
            variance +=
                held * held * (1 / (double)stack->sample_count - 1 / (double)stack->live_objects);
    }
    uint64_t most_bytes = MIN(MIN(state->in_use_bytes, REPORT_MAX_BYTES),
                              profile->duration_ms ? UINT64_MAX : state->unsampled_bytes);
    return (struct predating){MIN(bytes, most_bytes),
                              (uint64_t)fmin(2 * sqrt(variance), (double)most_bytes), most_bytes};
}

static void add_predating(struct profile *profile, struct predating predating)
{
    uint64_t in_use_bytes = profile->capture->state.in_use_bytes;
    double percent_per_byte = 100 / (double)MAX(in_use_bytes, 1);
    double least = (double)(predating.bytes - MIN(predating.bytes, predating.error_bytes));
    double most = (double)MIN(predating.bytes + predating.error_bytes, predating.most_bytes);
    char share[48];
    if ((most - least) * percent_per_byte < VAGUE_PERCENT)
        snprintf(share, sizeof share, "About %.0f%%", (double)predating.bytes * percent_per_byte);
    else if (least * percent_per_byte < 1)
        snprintf(share, sizeof share, "At most %.0f%%", most * percent_per_byte);
    else
        snprintf(share, sizeof share, "Between %.0f%% and %.0f%%", least * percent_per_byte,
                 most * percent_per_byte);
    add_caption(profile, "%s of the %s in use predates %s, and is not in the profile.", share,
                human_bytes(in_use_bytes).text, profile->duration_ms ? "this time" : "sampling");
}

static void add_title(struct profile *profile, uint32_t pid, const char *name)
{
    char window[64] = "";
    if (profile->duration_ms)
        snprintf(window, sizeof window, " in %s", human_duration(profile->duration_ms).text);
    char ending[64];
    snprintf(ending, sizeof ending, "%s%s",
             profile->of_allocations ? ", freed or not"
             : profile->moment       ? " and live "
                                     : " and still live",
             profile->moment ?: "");
    add_caption(profile, "%s (%u): %s allocated%s%s, in %s objects", name, pid,
                human_bytes(profile->bytes).text, window, ending,
                human_count(profile->objects).text);
}

static void add_caveats(struct profile *profile, uint64_t sample_count, struct predating predating)
{
    const Tcm__Profile *state = &profile->capture->state;
    if (state->interval_bytes == 0 && sample_count == 0)
        return;
    if (state->is_waiting) {
        add_caption(profile,
                    "The process has taken no samples, whatever it has allocated. It has no agent "
                    "thread, and starts to sample only when its heap next grows or shrinks. To "
                    "profile one that reuses the same memory, start it with TCM_AGENT=on.");
        return;
    }
    add_caption(profile, "Estimated from %" PRIu64 " sample%s, one for %s %s allocated.%s",
                sample_count, sample_count == 1 ? "" : "s",
                state->is_automatic ? "about every" : "every",
                human_bytes(state->interval_bytes).text,
                sample_count < FEW_SAMPLES && !profile->moment
                    ? " That is few: sample for longer, or lower sample_interval_bytes."
                    : "");
    add_predating(profile, predating);
    if (state->dropped_count > 0)
        add_caption(profile,
                    "%" PRIu64 " samples were dropped for lack of room, so live figures may be too "
                    "low; raise sample_interval_bytes.",
                    state->dropped_count);
    if (state->stackless_count > 0)
        add_caption(
            profile,
            "%" PRIu64
            " stacks were dropped for lack of room; their bytes are under [stack not kept].",
            state->stackless_count);
    if (profile->lacks_names && profile->moment)
        add_caption(profile,
                    "FILE+0xADDRESS marks a function with no name. The file that ran may be "
                    "gone or replaced (see --sysroot), or lack its debug package.");
    else if (profile->lacks_names)
        add_caption(profile, "FILE+0xADDRESS marks a function without a symbol; that file's debug "
                             "package would name it.");
}

static int compare_weights(const void *left_pointer, const void *right_pointer)
{
    const struct function *left = *(const struct function *const *)left_pointer;
    const struct function *right = *(const struct function *const *)right_pointer;
    int order = COMPARE(right->self_bytes, left->self_bytes);
    return order ?: COMPARE(right->total_bytes, left->total_bytes) ?: COMPARE(left, right);
}

static json_t *list_functions(const struct profile *profile)
{
    CLEANUP(cleanup_free)
    const struct function **sorted = must(calloc(profile->function_count + 1, sizeof *sorted));
    for (size_t i = 0; i < profile->function_count; i++)
        sorted[i] = &profile->functions[i];
    qsort(sorted, profile->function_count, sizeof *sorted, compare_weights);
    json_t *rows = json_array();
    for (size_t i = 0; i < profile->function_count && sorted[i]->total_bytes > 0; i++)
        json_array_append_new(rows, json_pack("{so so so so}", "name", emit_string(sorted[i]->name),
                                              "bytes", emit_uint(sorted[i]->self_bytes), "objects",
                                              emit_uint(sorted[i]->self_objects), "total_bytes",
                                              emit_uint(sorted[i]->total_bytes)));
    return rows;
}

json_t *summary_make(struct profile *profile, uint32_t pid, const char *name)
{
    const Tcm__Profile *state = &profile->capture->state;
    uint64_t sample_count = sample_count_of(profile);
    struct predating predating = predating_of(profile);
    add_title(profile, pid, name);
    add_caveats(profile, sample_count, predating);

    json_t *captions = json_array();
    for (size_t i = 0; i < profile->caption_count; i++)
        json_array_append_new(captions, emit_string(profile->captions[i]));
    const struct {
        const char *key;
        json_t *value;
    } fields[] = {
        {"pid", emit_uint(pid)},
        {"name", emit_string(name)},
        {"kind", json_string(profile->of_allocations ? "allocated" : "live")},
        {"duration_ms", profile->duration_ms ? emit_uint(profile->duration_ms) : json_null()},
        {"sample_interval_bytes", emit_uint(state->interval_bytes)},
        {"samples", emit_uint(sample_count)},
        {"bytes", emit_uint(profile->bytes)},
        {"objects", emit_uint(profile->objects)},
        {"in_use_bytes", emit_uint(state->in_use_bytes)},
        {"predating_bytes", emit_uint(predating.bytes)},
        {"predating_error_bytes", emit_uint(predating.error_bytes)},
        {"automatic", json_boolean(state->is_automatic)},
        {"dropped_samples", emit_uint(state->dropped_count)},
        {"dropped_stacks", emit_uint(state->stackless_count)},
        {"notes", captions},
        {"functions", list_functions(profile)},
    };
    json_t *result = json_object();
    for (size_t i = 0; i < ARRAY_LENGTH(fields); i++)
        json_object_set_new(result, fields[i].key, fields[i].value);
    return result;
}

static void render_function(const json_t *row, uint64_t all_bytes)
{
    uint64_t bytes = emit_uint_at(row, "bytes");
    uint64_t total_bytes = emit_uint_at(row, "total_bytes");
    const char *name = emit_string_at(row, "name");
    emit_line("%10s %4.0f%% %8s %12s %4.0f%%  %.*s%s", human_bytes(bytes).text,
              100 * (double)bytes / (double)all_bytes,
              human_count(emit_uint_at(row, "objects")).text, human_bytes(total_bytes).text,
              100 * (double)total_bytes / (double)all_bytes, SHOWN_NAME_BYTES, name,
              strlen(name) > SHOWN_NAME_BYTES ? "..." : "");
}

void summary_render(const json_t *result)
{
    emit_for_each(item, emit_at(result, "notes"))
        emit_paragraph(0, json_string_value(item));
    if (emit_at(result, "file")) {
        emit_line("Wrote %s.", emit_string_at(result, "file"));
        return;
    }
    const json_t *functions = emit_at(result, "functions");
    if (json_array_size(functions) == 0)
        return;
    emit_line("%s", "");
    emit_line("%10s %5s %8s %12s %5s  %s", "OWN", "", "OBJECTS", "WITH CALLEES", "", "FUNCTION");
    uint64_t all_bytes = emit_uint_at(result, "bytes");
    size_t shown_count = 0;
    emit_for_each(item, functions) {
        /* That main is behind everything tells nothing. */
        bool is_trunk = emit_uint_at(item, "bytes") == 0 &&
                        emit_uint_at(item, "total_bytes") > all_bytes - all_bytes / 50;
        if (shown_count < SHOWN_FUNCTION_COUNT &&
            (!is_trunk || json_array_size(functions) <= SHOWN_FUNCTION_COUNT)) {
            render_function(item, all_bytes);
            shown_count++;
        }
    }
    if (json_array_size(functions) > shown_count)
        emit_line("and %zu more; -o FILE.svg draws them all",
                  json_array_size(functions) - shown_count);
}
