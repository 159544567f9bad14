#include "tools/tcmctl/shared/stats_view.h"

#include "common/human.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/diagnosis.h"
#include "tools/tcmctl/shared/emit.h"

#include <string.h>

enum {
    BAR_WIDTH = 24
};

static void render_figure(const json_t *bytes, const char *key, const char *label, const char *note)
{
    emit_line("  %-16s%9s  %s", label, human_bytes(emit_uint_at(bytes, key)).text, note);
}

static void render_bytes(const json_t *bytes)
{
    static const struct {
        const char *key;
        const char *label;
        const char *note;
    } tiers[] = {
        {"in_use", "in use", "the program's"},
        {"thread_cache", "thread caches", "cache"},
        {"transfer_cache", "transfer caches", "cache"},
        {"page_heap_free", "free pages", "cache"},
        {"central_cache", "central lists", "fragmentation"},
    };
    double heap_bytes = (double)MAX(emit_uint_at(bytes, "heap"), 1);
    for (size_t i = 0; i < ARRAY_LENGTH(tiers); i++) {
        double share = (double)emit_uint_at(bytes, tiers[i].key) / heap_bytes;
        CLEANUP(cleanup_free) char *bar = emit_bar(share, BAR_WIDTH);
        char note[160];
        snprintf(note, sizeof note, "%s %3.0f%%  %s", bar, 100 * share, tiers[i].note);
        render_figure(bytes, tiers[i].key, tiers[i].label, note);
    }
    char note[160];
    snprintf(note, sizeof note, "plus %s of metadata; RSS is %s",
             human_bytes(emit_uint_at(bytes, "metadata")).text,
             emit_uint_at(bytes, "rss") ? human_bytes(emit_uint_at(bytes, "rss")).text : "unknown");
    render_figure(bytes, "heap", "heap", note);
}

/* Two to a line, so that the whole screen fits 24 lines. */
static void render_tunables(json_t *tunables)
{
    const char *name;
    json_t *tunable;
    char waiting[128] = "";
    json_object_foreach(tunables, name, tunable) {
        char cell[sizeof waiting];
        snprintf(cell, sizeof cell, "%s=%s (%s%s)", name, emit_string_at(tunable, "text"),
                 emit_string_at(tunable, "source"),
                 json_is_true(emit_at(tunable, "waiting")) ? ", waiting" : "");
        bool fits_beside = *waiting && MAX(strlen(waiting), 42) + strlen(cell) < 78;
        if (fits_beside)
            emit_line("  %-42s %s", waiting, cell);
        else if (*waiting)
            emit_line("  %s", waiting);
        copy_string(waiting, sizeof waiting, fits_beside ? "" : cell);
    }
    if (*waiting)
        emit_line("  %s", waiting);
}

static void render_agent(const json_t *process)
{
    if (!emit_at(process, "agent"))
        return;
    const char *name;
    json_t *tunable;
    bool setting_waits = false;
    json_object_foreach(emit_at(process, "tunables"), name, tunable)
        setting_waits |= json_is_true(emit_at(tunable, "waiting"));
    bool release_waits = json_is_true(emit_at(process, "agent.release_waiting"));
    emit_line("%s", emit_string_at(process, "agent.text"));
    if (setting_waits || release_waits)
        emit_line("%s until its heap next grows or shrinks.",
                  !release_waits  ? "Some settings wait"
                  : setting_waits ? "A release and some settings wait"
                                  : "A release waits");
}

static void render_table(const json_t *rows, const struct column columns[], size_t column_count)
{
    if (!rows)
        return;
    putchar('\n');
    emit_table(rows, columns, column_count);
}

static void render_process(const json_t *process)
{
    static const struct column class_columns[] = {
        {"SIZE", "object_bytes", COLUMN_NUMBER},
        {"SPANS", "span_bytes", COLUMN_BYTES},
        {"IN USE", "in_use_count", COLUMN_NUMBER},
        {"THREAD", "thread_cache_count", COLUMN_NUMBER},
        {"TRANSFER", "transfer_cache_count", COLUMN_NUMBER},
        {"CENTRAL", "central_cache_count", COLUMN_NUMBER},
        {"SHARE IN USE", "in_use_share", COLUMN_BAR},
    };
    static const struct column thread_columns[] = {
        {"THREAD", "tid", COLUMN_NUMBER},        {"CACHED", "cached_bytes", COLUMN_BYTES},
        {"SHARE", "share_bytes", COLUMN_BYTES},  {"SLOW PATHS", "slow_path_count", COLUMN_NUMBER},
        {"IDLE", "idle_ms", COLUMN_DURATION_MS},
    };
    const char *user = emit_string_at(process, "user");
    const char *place = emit_string_at(process, "place");
    uint64_t thread_count = emit_uint_at(process, "counts.threads");
    emit_line("%s, pid %u%s%s%s%s, %s thread cache%s", emit_string_at(process, "name"),
              (unsigned)emit_uint_at(process, "pid"), *user ? ", user " : "", user,
              *emit_string_at(process, "container_id") ? ", container "
              : *place                                 ? ", "
                                                       : "",
              place, human_count(thread_count).text, thread_count == 1 ? "" : "s");
    if (emit_at(process, "read_directly_because")) {
        CLEANUP(cleanup_free)
        char *note = format_string("This is read from its memory, with no history: %s.",
                                   emit_string_at(process, "read_directly_because"));
        emit_paragraph(0, note);
    } else {
        emit_line("%s", emit_string_at(process, "diagnosis.summary"));
    }
    putchar('\n');
    render_bytes(emit_at(process, "bytes"));
    putchar('\n');
    json_auto_t *answers = diagnosis_answers(emit_at(process, "diagnosis"));
    emit_for_each(answer, answers)
        emit_paragraph(0, json_string_value(answer));
    if (emit_uint_at(process, "counts.failed_allocations") > 0)
        emit_line("Allocation has failed %s times, at hard_limit_bytes or the kernel's limit.",
                  human_count(emit_uint_at(process, "counts.failed_allocations")).text);
    putchar('\n');
    render_agent(process);
    render_tunables(emit_at(process, "tunables"));
    render_table(emit_at(process, "size_classes"), class_columns, ARRAY_LENGTH(class_columns));
    render_table(emit_at(process, "threads"), thread_columns, ARRAY_LENGTH(thread_columns));
}

static json_t *describe_class(const Tcm__SizeClass *class)
{
    double in_use_bytes = (double)class->in_use_count * (double)class->object_bytes;
    return json_pack("{so so so so so so sf}", "object_bytes", emit_uint(class->object_bytes),
                     "span_bytes", emit_uint(class->span_bytes), "in_use_count",
                     emit_uint(class->in_use_count), "thread_cache_count",
                     emit_uint(class->thread_cache_count), "transfer_cache_count",
                     emit_uint(class->transfer_cache_count), "central_cache_count",
                     emit_uint(class->central_cache_count), "in_use_share",
                     in_use_bytes / (double)MAX(class->span_bytes, 1));
}

static json_t *describe_thread(const Tcm__Thread *thread)
{
    return json_pack("{so so so so so}", "tid", emit_uint(thread->tid), "cached_bytes",
                     emit_uint(thread->cached_bytes), "share_bytes", emit_uint(thread->share_bytes),
                     "slow_path_count", emit_uint(thread->slow_path_count), "idle_ms",
                     emit_uint(thread->idle_ms));
}

static void append_under(json_t *object, const char *key, json_t *element)
{
    if (!json_object_get(object, key))
        json_object_set_new(object, key, json_array());
    json_array_append_new(json_object_get(object, key), element);
}

json_t *stats_view_describe(const Tcm__Process *process)
{
    json_t *described = describe_process(process);
    const Tcm__Report *report = process->report;
    for (size_t i = 0; report && i < report->n_size_classes; i++)
        append_under(described, "size_classes", describe_class(report->size_classes[i]));
    for (size_t i = 0; report && i < report->n_threads; i++)
        append_under(described, "threads", describe_thread(report->threads[i]));
    return described;
}

void stats_view_emit(json_t *described)
{
    emit(described, render_process);
}

static void render_host(const json_t *host)
{
    const struct column columns[] = {
        {describe_place_heading(emit_at(host, "units")), "place", COLUMN_TEXT},
        {"PROCESSES", "process_count", COLUMN_NUMBER},
        {"RSS", "bytes.rss", COLUMN_BYTES},
        {"IN USE", "bytes.in_use", COLUMN_BYTES},
        {"FRAGMENTED", "bytes.central_cache", COLUMN_BYTES},
        {"IDLE", "bytes.idle", COLUMN_BYTES},
    };
    uint64_t count = emit_uint_at(host, "process_count");
    emit_line("%u process%s on libtcm", (unsigned)count, count == 1 ? "" : "es");
    if (emit_at(host, "host.tuner"))
        emit_line("The tuner is set to %s; %s is idle, of a budget of %s.",
                  emit_string_at(host, "host.tuner"),
                  human_bytes(emit_uint_at(host, "bytes.idle")).text,
                  human_bytes(emit_uint_at(host, "host.idle_budget_bytes")).text);
    if (count == 0)
        return;
    putchar('\n');
    render_bytes(emit_at(host, "bytes"));
    render_table(emit_at(host, "units"), columns, ARRAY_LENGTH(columns));
}

static json_t *new_total(void)
{
    json_t *bytes = json_object();
    for (int id = 0; id < STAT_COUNT; id++)
        if (stat_specs[id].kind == STAT_KIND_TIER || stat_specs[id].kind == STAT_KIND_BYTES)
            json_object_set_new(bytes, stat_specs[id].name, emit_uint(0));
    json_object_update_new(bytes, json_pack("{si si}", "heap", 0, "idle", 0));
    return json_pack("{si so}", "process_count", 0, "bytes", bytes);
}

static void add_to_total(json_t *total, const json_t *process)
{
    json_object_set_new(total, "process_count",
                        emit_uint(emit_uint_at(total, "process_count") + 1));
    const char *key;
    json_t *sum;
    json_object_foreach(emit_at(total, "bytes"), key, sum) {
        uint64_t bytes = emit_uint_at(emit_at(process, "bytes"), key);
        json_integer_set(sum,
                         (json_int_t)MIN((uint64_t)json_integer_value(sum) + bytes, INT64_MAX));
    }
}

json_t *stats_view_describe_host(const json_t *listing)
{
    json_t *host = new_total();
    json_auto_t *by_place = json_object();
    json_t *units = json_array();
    emit_for_each(process, emit_at(listing, "processes")) {
        const char *place = emit_string_at(process, "place");
        if (!json_object_get(by_place, place)) {
            json_t *total = json_pack("{sO sO}", "unit", emit_at(process, "unit"), "place",
                                      emit_at(process, "place"));
            json_object_update_new(total, new_total());
            json_object_set_new(by_place, place, total);
            json_array_append(units, total);
        }
        add_to_total(json_object_get(by_place, place), process);
        add_to_total(host, process);
    }
    emit_sort(units, "bytes.heap", true);
    json_object_set(host, "host", emit_at(listing, "host"));
    json_object_set_new(host, "units", units);
    return host;
}

void stats_view_emit_host(json_t *described)
{
    emit(described, render_host);
}
