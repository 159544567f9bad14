/* tcmctl heap find: what an address lies in. */
#include "tools/tcmctl/heap/verbs/depict.h"
#include "tools/tcmctl/heap/verbs/labels.h"

#include <inttypes.h>

json_t *verb_find_answer(struct analysis *analysis, const struct query *query)
{
    static const char *const tiers[TIER_COUNT] = {
        [TIER_THREAD_CACHE] = "thread_cache",
        [TIER_TRANSFER_CACHE] = "transfer_cache",
        [TIER_CENTRAL_LIST] = "central_cache",
    };
    json_t *result = json_pack("{so sn sn sn sn}", "address", depict_address(query->address),
                               "start", "size", "state", "type");
    json_object_update_new(result, depict_place(analysis, query->address));
    struct object object;
    if (inventory_find(&analysis->inventory, query->address, &object))
        json_object_update_new(result,
                               json_pack("{ss* so*}", "tier",
                                         tiers[inventory_tier(&analysis->inventory, object.id)],
                                         "allocation", labels_allocation(analysis, &object)));
    return result;
}

void verb_find_render(const json_t *result)
{
    static const char *const details[][2] = {
        {"state", "state"},    {"free in", "tier"},  {"type", "type"},   {"known by", "evidence"},
        {"holds", "contents"}, {"detail", "detail"}, {"file", "module"},
    };
    const char *address = emit_string_at(result, "address");
    if (emit_at(result, "offset"))
        emit_line("%s is %" PRIu64 " bytes into an object", address,
                  emit_uint_at(result, "offset"));
    else
        emit_line("%s is in %s", address, emit_string_at(result, "text"));
    if (json_is_string(emit_at(result, "start"))) {
        emit_line("  %-13s%s", "start", emit_string_at(result, "start"));
        emit_line("  %-13s%" PRIu64, "size", emit_uint_at(result, "size"));
    }
    for (size_t i = 0; i < ARRAY_LENGTH(details); i++)
        if (*emit_string_at(result, details[i][1]))
            emit_line("  %-13s%s", details[i][0], emit_string_at(result, details[i][1]));
    labels_render_frames(emit_at(result, "allocation"), 2);
}
