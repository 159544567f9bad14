#include "tools/tcmctl/commands/direct_stats.h"

#include "common/proc.h"
#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/shared/emit.h"
#include "tools/tcmctl/shared/stats_view.h"

#include "proto/tunables.h"

/* Adds a message that holds no other to a repeated field, and gives it. */
#define APPEND(report, field, init)                                                                \
    ({                                                                                             \
        (report)->field =                                                                          \
            must(reallocarray((report)->field, (report)->n_##field + 1, sizeof *(report)->field)); \
        __auto_type added = (report)->field[(report)->n_##field++] =                               \
            array_new(1, sizeof **(report)->field);                                                \
        init(added);                                                                               \
        added;                                                                                     \
    })

static void add_tunables(Tcm__Report *report, struct analysis *analysis)
{
    const struct descriptor *layout = &analysis->descriptor;
    vector_for_each(entry, layout->entries) {
        if (entry->kind != LAYOUT_TUNABLE ||
            entry->value >= layout->tunable_values.bytes / WORD_BYTES)
            continue;
        uint64_t setting = layout->settings.value + entry->value * layout->setting_bytes.value;
        uint32_t sources =
            (uint32_t)field_read(&analysis->image, setting, &layout->setting_source_mask) |
            1U << SOURCE_DEFAULT;
        Tcm__Tunable *row = APPEND(report, tunables, tcm__tunable__init);
        row->name = must(strdup(entry->name));
        MESSAGE_SET(*row, value,
                    (int64_t)image_word(&analysis->image,
                                        layout->tunable_values.value + entry->value * WORD_BYTES));
        MESSAGE_SET(*row, source, 31 - (uint32_t)__builtin_clz(sources));
        MESSAGE_SET(*row, source_mask, sources);
    }
}

static void add_size_classes(Tcm__Report *report, const struct inventory *inventory)
{
    vector_for_each(class, inventory->classes) {
        if (class->span_bytes == 0)
            continue;
        Tcm__SizeClass *row = APPEND(report, size_classes, tcm__size_class__init);
        MESSAGE_SET(*row, object_bytes, class->object_bytes);
        MESSAGE_SET(*row, span_bytes, class->span_bytes);
        MESSAGE_SET(*row, in_use_count, class->counts[TIER_LIVE]);
        MESSAGE_SET(*row, thread_cache_count, class->counts[TIER_THREAD_CACHE]);
        MESSAGE_SET(*row, transfer_cache_count, class->counts[TIER_TRANSFER_CACHE]);
        MESSAGE_SET(*row, central_cache_count, class->counts[TIER_CENTRAL_LIST]);
    }
}

static void add_threads(Tcm__Report *report, const struct inventory *inventory)
{
    vector_for_each(cache, inventory->caches) {
        if (cache->thread_id == 0)
            continue;
        Tcm__Thread *row = APPEND(report, threads, tcm__thread__init);
        MESSAGE_SET(*row, tid, cache->thread_id);
        MESSAGE_SET(*row, cached_bytes, cache->bytes);
        MESSAGE_SET(*row, share_bytes, cache->share_bytes);
        MESSAGE_SET(*row, slow_path_count, cache->slow_path_count);
    }
}

static Tcm__Report *make_report(struct analysis *analysis, const Tcm__ReportRequest *wanted)
{
    Tcm__Report *report = array_new(1, sizeof *report);
    tcm__report__init(report);
    report->stats = array_new(report->n_stats = STAT_COUNT, sizeof *report->stats);
    inventory_stats(&analysis->inventory, report->stats);
    if (analysis->image.live_thread_id)
        report->stats[STAT_RSS] =
            KIB * proc_status_number(analysis->image.live_thread_id, "VmRSS:");
    add_tunables(report, analysis);
    if (wanted->size_classes)
        add_size_classes(report, &analysis->inventory);
    if (wanted->threads)
        add_threads(report, &analysis->inventory);
    return report;
}

/* Leaves out what only an agent knows, rather than show it as 0, and advice that needs one. */
static void adapt(json_t *described, const char *source, bool is_core)
{
    json_object_set_new(described, "counts",
                        json_pack("{sO sO}", "threads", emit_at(described, "counts.threads"),
                                  "failed_allocations",
                                  emit_at(described, "counts.failed_allocations")));
    json_object_del(described, "agent");
    json_object_del(emit_at(described, "bytes"), "thread_cache_budget");
    for (size_t i = 0; i < json_array_size(emit_at(described, "threads")); i++)
        json_object_del(json_array_get(emit_at(described, "threads"), i), "idle_ms");
    json_object_set_new(described, "read_from", json_string(is_core ? "core" : "memory"));

    CLEANUP(cleanup_free)
    char *advice = format_string("Cannot tell from one look. 'tcmctl heap leaks %s' finds what is "
                                 "unreachable, and 'tcmctl heap top' what holds the rest.",
                                 source);
    json_object_set_new(emit_at(described, "diagnosis.leak"), "text", emit_string(advice));
    json_t *cache = emit_at(described, "diagnosis.cache.text");
    const char *command = cache ? strstr(json_string_value(cache), " 'tcmctl") : NULL;
    if (command)
        json_string_setn(cache, json_string_value(cache),
                         (size_t)(command - json_string_value(cache)));
}

json_t *direct_stats_describe(struct analysis *analysis, const char *source,
                              const Tcm__ReportRequest *wanted, const char *why)
{
    Tcm__Process process = TCM__PROCESS__INIT;
    MESSAGE_SET(process, pid, analysis->image.pid);
    process.has_uid = analysis->image.pid != 0;
    process.uid = analysis->image.uid;
    process.name = *analysis->image.name ? analysis->image.name : NULL;
    process.release = analysis->descriptor.header.release;
    process.report = make_report(analysis, wanted);
    json_t *described = stats_view_describe(&process);
    tcm__report__free_unpacked(process.report, NULL);
    adapt(described, source, !analysis->image.live_thread_id);
    if (why)
        json_object_set_new(described, "read_directly_because", emit_string(why));
    return described;
}

int direct_stats_show(const char *source, const Tcm__ReportRequest *wanted, const char *why)
{
    CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY;
    if (analysis_open(&analysis, source, &(struct analysis_options){.depth = DEPTH_GLANCE}) < 0)
        return analysis_report(&analysis, true);
    json_t *described = direct_stats_describe(&analysis, source, wanted, why);
    progress_clear();
    stats_view_emit(described);
    return analysis_report(&analysis, false);
}
