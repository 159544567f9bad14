/* tcmctl heap summary: live and free memory by tier and by size class, and any corruption. */
#include "common/human.h"
#include "tools/tcmctl/heap/verbs/depict.h"

#include <inttypes.h>

enum {
    /* A span is sparse if less than one in this many of its objects is in use. */
    SPARSE_RATIO = 4
};

static json_t *depict_classes(const struct inventory *inventory, uint64_t counts[TIER_COUNT])
{
    json_t *rows = json_array();
    vector_for_each(class, inventory->classes) {
        if (class->span_bytes == 0)
            continue;
        for (size_t tier = 0; tier < TIER_COUNT; tier++)
            counts[tier] += class->counts[tier];
        uint64_t live_bytes = class->counts[TIER_LIVE] * class->object_bytes;
        json_t *row =
            json_pack("{so so so so so sf}", "object_bytes", emit_uint(class->object_bytes),
                      "span_bytes", emit_uint(class->span_bytes), "thread_cache_count",
                      emit_uint(class->counts[TIER_THREAD_CACHE]), "transfer_cache_count",
                      emit_uint(class->counts[TIER_TRANSFER_CACHE]), "central_cache_count",
                      emit_uint(class->counts[TIER_CENTRAL_LIST]), "in_use_share",
                      (double)live_bytes / (double)class->span_bytes);
        json_object_update_new(row, depict_amount(class->counts[TIER_LIVE], live_bytes));
        json_array_append_new(rows, row);
    }
    return rows;
}

static json_t *depict_fragmentation(const struct inventory *inventory,
                                    const uint64_t stats[STAT_COUNT])
{
    uint64_t sparse_count = 0, sparse_bytes = 0;
    vector_for_each(span, inventory->spans) {
        uint32_t live_count = 0;
        for (uint32_t i = 0; i < span->object_count; i++)
            live_count += inventory_is_live(inventory, span->first_id + i);
        if (live_count > 0 && live_count * SPARSE_RATIO < span->object_count) {
            sparse_count++;
            sparse_bytes += span->end - span->start;
        }
    }
    return json_pack("{so so sf so so}", "bytes", emit_uint(stats[STAT_CENTRAL_CACHE]),
                     "releasable_bytes", emit_uint(stats[STAT_RELEASABLE]), "share",
                     (double)stats[STAT_CENTRAL_CACHE] / (double)MAX(stat_heap_bytes(stats), 1),
                     "sparse_spans", emit_uint(sparse_count), "sparse_span_bytes",
                     emit_uint(sparse_bytes));
}

static json_t *depict_corruption(const struct inventory *inventory)
{
    json_t *found = json_array();
    vector_for_each(corruption, inventory->corruptions)
        json_array_append_new(found,
                              json_pack("{so ss}", "address", depict_address(corruption->address),
                                        "text", corruption->what));
    return found;
}

json_t *verb_summary_answer(struct analysis *analysis, const struct query *query)
{
    (void)query;
    const struct inventory *inventory = &analysis->inventory;
    uint64_t stats[STAT_COUNT], counts[TIER_COUNT] = {0};
    inventory_stats(inventory, stats);
    json_t *classes = depict_classes(inventory, counts);
    json_t *free_tiers = json_pack(
        "{so so so s{so} s{so}}", "thread_cache",
        depict_amount(counts[TIER_THREAD_CACHE], stats[STAT_THREAD_CACHE]), "transfer_cache",
        depict_amount(counts[TIER_TRANSFER_CACHE], stats[STAT_TRANSFER_CACHE]), "central_cache",
        depict_amount(counts[TIER_CENTRAL_LIST], stats[STAT_CENTRAL_CACHE]), "page_heap_free",
        "bytes", emit_uint(stats[STAT_PAGE_HEAP_FREE]), "released", "bytes",
        emit_uint(stats[STAT_RELEASED]));

    json_t *result = depict_amount(counts[TIER_LIVE] + inventory->block_count, stats[STAT_IN_USE]);
    json_object_update_new(
        result,
        json_pack("{so so so so so so so}", "blocks",
                  depict_amount(inventory->block_count, inventory->kind_bytes[SPAN_KIND_BLOCK]),
                  "free", free_tiers, "metadata_bytes", emit_uint(stats[STAT_METADATA]),
                  "fragmentation", depict_fragmentation(inventory, stats), "size_classes", classes,
                  "corruption_count", emit_uint(inventory->corruption_count), "corruption",
                  depict_corruption(inventory)));
    return result;
}

static void render_tiers(const json_t *result)
{
    static const char *const tiers[][2] = {
        {"free.thread_cache", "free in thread caches"},
        {"free.transfer_cache", "free in transfer caches"},
        {"free.central_cache", "free in central lists"},
        {"free.page_heap_free", "free pages"},
        {"free.released", "released"},
    };
    static const struct column columns[] = {
        {"", "label", COLUMN_TEXT},
        {"OBJECTS", "of.objects", COLUMN_NUMBER},
        {"BYTES", "of.bytes", COLUMN_BYTES},
    };
    json_auto_t *rows = json_pack("[{ss sO} {ss sO}]", "label", "live", "of", result, "label",
                                  "  of those, blocks", "of", emit_at(result, "blocks"));
    for (size_t i = 0; i < ARRAY_LENGTH(tiers); i++)
        json_array_append_new(
            rows, json_pack("{ss sO}", "label", tiers[i][1], "of", emit_at(result, tiers[i][0])));
    emit_table(rows, columns, ARRAY_LENGTH(columns));
}

void verb_summary_render(const json_t *result)
{
    static const struct column class_columns[] = {
        {"SIZE", "object_bytes", COLUMN_NUMBER},
        {"LIVE", "objects", COLUMN_NUMBER},
        {"BYTES", "bytes", COLUMN_BYTES},
        {"THREAD", "thread_cache_count", COLUMN_NUMBER},
        {"TRANSFER", "transfer_cache_count", COLUMN_NUMBER},
        {"CENTRAL", "central_cache_count", COLUMN_NUMBER},
        {"SHARE IN USE", "in_use_share", COLUMN_BAR},
    };
    static const struct column corruption_columns[] = {
        {"ADDRESS", "address", COLUMN_TEXT},
        {"CORRUPTION", "text", COLUMN_TEXT},
    };
    const char *signal = emit_string_at(result, "source.signal");
    emit_line("%s, pid %" PRIu64 ", libtcm %s%s%s", emit_string_at(result, "source.name"),
              emit_uint_at(result, "source.pid"), emit_string_at(result, "source.release"),
              *signal ? ", dumped on " : "", signal);
    putchar('\n');
    render_tiers(result);
    putchar('\n');
    render_rows(emit_at(result, "size_classes"), class_columns, ARRAY_LENGTH(class_columns), 0);
    putchar('\n');
    emit_line(
        "Fragmentation: %s, %.0f%% of the heap. %s is in spans that are under a quarter full.",
        human_bytes(emit_uint_at(result, "fragmentation.bytes")).text,
        100 * json_number_value(emit_at(result, "fragmentation.share")),
        human_bytes(emit_uint_at(result, "fragmentation.sparse_span_bytes")).text);
    uint64_t count = emit_uint_at(result, "corruption_count");
    if (count == 0)
        emit_line("No corruption was found.");
    else
        emit_line("The heap is corrupt in %" PRIu64 " place%s:", count, count == 1 ? "" : "s");
    render_rows(emit_at(result, "corruption"), corruption_columns, ARRAY_LENGTH(corruption_columns),
                0);
}
