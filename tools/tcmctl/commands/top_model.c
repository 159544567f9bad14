#include "tools/tcmctl/commands/top_model.h"

#include "proto/units.h"
#include "tools/tcmctl/shared/emit.h"

#include <math.h>
#include <string.h>

static void pid_key(const json_t *process, char key[24])
{
    snprintf(key, 24, "%llu", (unsigned long long)emit_uint_at(process, "pid"));
}

/* Over the time between the two reports, since those come at their own pace. */
static json_t *slow_path_rate(const json_t *now, const json_t *before, uint64_t elapsed_ms)
{
    uint64_t count = emit_uint_at(now, "counts.slow_paths");
    uint64_t earlier_count = emit_uint_at(before, "counts.slow_paths");
    uint64_t age_ms = emit_uint_at(now, "report_age_ms");
    if (!before || count < earlier_count)
        return json_null();
    if (count == earlier_count)
        return age_ms < 2000 ? json_incref(emit_at(before, "slow_paths_per_s")) : emit_uint(0);
    double between_ms =
        (double)elapsed_ms + (double)emit_uint_at(before, "report_age_ms") - (double)age_ms;
    return emit_uint((uint64_t)((double)(count - earlier_count) * 1000 / fmax(between_ms, 1000)));
}

void top_model_carry_over(json_t *processes, const json_t *earlier, uint64_t elapsed_ms)
{
    json_auto_t *by_pid = json_object();
    char key[24];
    emit_for_each(process, earlier) {
        pid_key(process, key);
        json_object_set(by_pid, key, process);
    }
    emit_for_each(process, processes) {
        pid_key(process, key);
        const json_t *before = json_object_get(by_pid, key);
        json_t *history = before ? json_incref(emit_at(before, "rss_history")) : json_array();
        json_array_append(history, emit_at(process, "bytes.rss"));
        if (json_array_size(history) > TOP_HISTORY_LENGTH)
            json_array_remove(history, 0);
        json_object_set_new(process, "rss_history", history);
        json_object_set_new(process, "slow_paths_per_s",
                            slow_path_rate(process, before, elapsed_ms));
    }
}

char *top_model_sparkline(const json_t *numbers)
{
    static const char *const blocks[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char *const marks[] = {"_", ".", "-", "~", "=", "+", "*", "#"};
    const char *const *levels = emit_has_utf8() ? blocks : marks;
    double low = INFINITY, peak = 0;
    emit_for_each(number, numbers) {
        low = fmin(low, json_number_value(number));
        peak = fmax(peak, json_number_value(number));
    }
    /* From the lowest, since a leak is small beside the whole. A page or two is no trend. */
    double range = fmax(peak - low, fmax(peak / 1000, 256 * KIB));

    char *line = must(calloc(TOP_HISTORY_LENGTH + 1, strlen(levels[0])));
    size_t blank_count = TOP_HISTORY_LENGTH - json_array_size(numbers);
    char *end = (char *)memset(line, ' ', blank_count) + blank_count;
    emit_for_each(number, numbers)
        end = stpcpy(end, levels[lround((json_number_value(number) - low) / range * 7)]);
    return line;
}
