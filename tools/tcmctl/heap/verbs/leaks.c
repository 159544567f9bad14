/* tcmctl heap leaks: unreachable objects, under the leaders that they hang from. Leaders of one
 * type make a group, and those of them that were sampled tell where it was allocated. */
#include "common/human.h"
#include "tools/tcmctl/heap/graph/retained.h"
#include "tools/tcmctl/heap/verbs/depict.h"
#include "tools/tcmctl/heap/verbs/labels.h"
#include "tools/tcmctl/heap/verbs/ranking.h"

#include <inttypes.h>

enum {
    MAX_TEXT_ADDRESSES = 3,
    MAX_MEMBER_TYPES = 8
};

struct member_type {
    uint32_t type;
    struct amount amount;
};

struct group {
    uint32_t type;
    struct amount amount; /* the leaders and all under them */
    uint64_t leader_count;
    VECTOR(uint32_t) leaders;         /* the first few */
    VECTOR(struct member_type) under; /* what hangs from them */
};

struct tally {
    struct analysis *analysis;
    size_t limit;
    uint32_t *leaders;
    VECTOR(struct group) groups;
    struct word_map group_indexes;  /* plus one */
    struct word_map member_indexes; /* plus one */
    struct sites sites;
    struct amount leaked;
    struct amount doubtful;
};

static void add_object(struct amount *amount, const struct object *object)
{
    amount->object_count++;
    amount->bytes += object->bytes;
}

static size_t group_of(struct tally *tally, uint32_t leader_id)
{
    uint32_t type = tally->analysis->types.of[leader_id];
    uint64_t *index = word_map_at(&tally->group_indexes, type);
    if (*index == 0) {
        vector_push(tally->groups, (struct group){.type = type});
        *index = tally->groups.count;
    }
    return *index - 1;
}

/* The key of the sites of a group's leaders, or of what hangs from them. */
static uint64_t sites_key(const struct group *group, bool of_leaders)
{
    return 2ULL * group->type + of_leaders;
}

static void add_sites(struct tally *tally)
{
    const struct samples *samples = analysis_resolved_samples(tally->analysis);
    vector_for_each(sampled, samples->objects) {
        uint32_t leader = tally->leaders[sampled->id];
        if (leader == NO_NODE)
            continue;
        size_t index = group_of(tally, leader);
        sites_add(&tally->sites, &tally->analysis->inventory, samples, sampled,
                  sites_key(&tally->groups.items[index], leader == sampled->id));
    }
    sites_finish(&tally->sites);
}

static void count(const struct object *object, void *context)
{
    struct tally *tally = context;
    if (tally->analysis->graph.reach[object->id] == REACH_DOUBTFUL)
        add_object(&tally->doubtful, object);
    if (tally->leaders[object->id] == NO_NODE)
        return;
    size_t group_index = group_of(tally, tally->leaders[object->id]);
    struct group *group = &tally->groups.items[group_index];
    add_object(&tally->leaked, object);
    add_object(&group->amount, object);
    if (tally->leaders[object->id] == object->id) {
        if (group->leader_count++ < tally->limit)
            vector_push(group->leaders, object->id);
        return;
    }
    uint32_t type = tally->analysis->types.of[object->id];
    uint64_t *index = word_map_at(&tally->member_indexes, group_index << 32 | type);
    if (*index == 0) {
        vector_push(group->under, (struct member_type){.type = type});
        *index = group->under.count;
    }
    add_object(&group->under.items[*index - 1].amount, object);
}

static json_t *depict_typed(const struct tally *tally, uint32_t type, struct amount amount)
{
    json_t *row =
        json_pack("{so}", "type", emit_string(tally->analysis->types.table.items[type].name));
    json_object_update_new(row, depict_amount(amount.object_count, amount.bytes));
    return row;
}

static json_t *depict_group(const struct tally *tally, const struct group *group)
{
    const struct inventory *inventory = &tally->analysis->inventory;
    json_t *addresses = json_array(), *under = json_array();
    vector_for_each(id, group->leaders)
        json_array_append_new(addresses, depict_address(inventory_object(inventory, *id).start));
    vector_for_each(member, group->under)
        json_array_append_new(under, depict_typed(tally, member->type, member->amount));
    emit_sort(under, "bytes", true);

    json_t *row = depict_typed(tally, group->type, group->amount);
    json_object_update_new(row,
                           json_pack("{so so so}", "leader_count", emit_uint(group->leader_count),
                                     "leaders", addresses, "under", under));
    json_object_update_new(row, labels_of_type(tally->analysis, group->type));

    size_t count;
    uint64_t key =
        sites_key(group, sites_of(&tally->sites, sites_key(group, true), &count) != NULL);
    const struct site *heaviest = sites_of(&tally->sites, key, &count);
    json_object_set_new(row, "allocated_by", labels_sites(&tally->sites, key, 0));
    if (heaviest) {
        json_object_set_new(
            row, "sampled",
            depict_address(inventory_object(inventory, heaviest->sampled_id).start));
        json_object_set_new(row, "allocation", labels_frames(heaviest->trace));
    }
    return row;
}

static json_t *rank_groups(const struct tally *tally)
{
    struct ranking ranking = {.limit = tally->limit};
    for (uint32_t i = 0; i < tally->groups.count; i++)
        ranking_offer(&ranking, tally->groups.items[i].amount.bytes, i);
    ranking_finish(&ranking);
    json_t *rows = json_array();
    vector_for_each(entry, ranking.best)
        json_array_append_new(rows, depict_group(tally, &tally->groups.items[entry->item]));
    free(ranking.best.items);
    return rows;
}

static void tally_free(struct tally *tally)
{
    vector_for_each(group, tally->groups) {
        free(group->leaders.items);
        free(group->under.items);
    }
    free(tally->groups.items);
    free(tally->leaders);
    sites_free(&tally->sites);
    word_map_free(&tally->group_indexes);
    word_map_free(&tally->member_indexes);
}

json_t *verb_leaks_answer(struct analysis *analysis, const struct query *query)
{
    if (analysis->image.missing_bytes > 0 || analysis->inventory.is_partial) {
        image_fail(
            &analysis->image,
            "leaks cannot be told from part of a process, as the rest may point to anything; "
            "'tcmctl heap types' and 'top' use what there is");
        return NULL;
    }
    CLEANUP(tally_free)
    struct tally tally = {
        .analysis = analysis,
        .limit = query->limit,
        .leaders = graph_leak_leaders(analysis_graph(analysis), &analysis->inventory),
    };
    inventory_visit(&analysis->inventory, "Grouping leaks", count, &tally);
    add_sites(&tally);
    json_t *result = depict_amount(tally.leaked.object_count, tally.leaked.bytes);
    json_object_update_new(
        result, json_pack("{so so so}", "groups", rank_groups(&tally), "group_count",
                          emit_uint(tally.groups.count), "doubtful",
                          depict_amount(tally.doubtful.object_count, tally.doubtful.bytes)));
    return result;
}

static void render_group(const json_t *group)
{
    const json_t *leaders = emit_at(group, "leaders"), *under = emit_at(group, "under");
    uint64_t leader_count = emit_uint_at(group, "leader_count");
    putchar('\n');
    emit_line("%s under %" PRIu64 " x %s", human_bytes(emit_uint_at(group, "bytes")).text,
              leader_count, emit_string_at(group, "type"));
    size_t shown_count = MIN(json_array_size(leaders), MAX_TEXT_ADDRESSES);
    printf("  %-12s", "at");
    for (size_t i = 0; i < shown_count; i++)
        printf(" %s", json_string_value(json_array_get(leaders, i)));
    puts(leader_count > shown_count ? " ..." : "");
    for (size_t i = 0; i < MIN(json_array_size(under), MAX_MEMBER_TYPES); i++) {
        const json_t *member = json_array_get(under, i);
        emit_line("  %-13s%" PRIu64 " x %s (%s)", i == 0 ? "holding" : "",
                  emit_uint_at(member, "objects"), emit_string_at(member, "type"),
                  human_bytes(emit_uint_at(member, "bytes")).text);
    }
    if (emit_at(group, "preview"))
        emit_line("  %-13s\"%s\"", "such as", emit_string_at(group, "preview"));
    labels_render_frames(emit_at(group, "allocation"), 2);
    emit_for_each(site, emit_at(group, "allocated_by"))
        if (site_index > 0)
            emit_line("  %-13s%s (about %s)", "and by", emit_string_at(site, "text"),
                      human_bytes(emit_uint_at(site, "bytes")).text);
}

void verb_leaks_render(const json_t *result)
{
    CLEANUP(cleanup_free) char *leaked = render_amount(result);
    CLEANUP(cleanup_free) char *doubtful = render_amount(emit_at(result, "doubtful"));
    if (emit_uint_at(result, "objects") == 0)
        emit_line("Nothing is unreachable. 'tcmctl heap top' shows what holds on to memory.");
    else
        emit_line("Unreachable: %s", leaked);
    if (emit_uint_at(result, "doubtful.objects") > 0)
        emit_line("Not counted, as only doubtful pointers lead there: %s", doubtful);
    const json_t *groups = emit_at(result, "groups");
    emit_for_each(group, groups)
        render_group(group);
    render_rows(NULL, NULL, 0, emit_uint_at(result, "group_count") - json_array_size(groups));
}
