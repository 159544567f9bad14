#include "tools/tcmctl/heap/site_names.h"

#include "tools/tcmctl/heap/sites.h"

#include <inttypes.h>
#include <math.h>

enum {
    /* One stray sample says little of a function. */
    MIN_SAMPLE_COUNT = 3
};

#define MIN_AGREEMENT 0.96
/* Much of a group may be older than the sampling. The estimate gets two standard deviations. */
#define MIN_COVERAGE 0.6
/* Nearly all that are so large are sampled, so such an object can go by its own stack. */
#define MAX_LONE_WEIGHT 1.05

/* The objects of one type and size, or with a size of 0, of one type. */
struct twins {
    uint64_t bytes;
    double estimated_bytes;
    uint64_t object_count;
    uint64_t sample_count;
    const struct function *leader; /* by Boyer and Moore's vote */
    uint64_t lead;
    bool is_decided;
    uint32_t new_type; /* or NO_TYPE */
};

struct voting {
    struct types *types;
    const struct samples *samples;
    json_t *decisions;
    VECTOR(struct twins) groups;
    struct word_map indexes;
    struct word_map counts_by_function;
};

static struct twins *twins_of(struct voting *voting, uint32_t type, uint64_t bytes)
{
    uint64_t *index = word_map_at(&voting->indexes, (uint64_t)type << 40 ^ bytes);
    if (*index == 0) {
        vector_push(voting->groups, (struct twins){0});
        *index = voting->groups.count;
    }
    return &voting->groups.items[*index - 1];
}

/* NULL unless it was sampled, and its stack kept. */
static const struct function *allocator_of(const struct voting *voting,
                                           const struct sampled *sampled)
{
    const struct trace *trace = sampled ? samples_trace(voting->samples, sampled) : NULL;
    return trace && trace->stack->n_frames > 0
               ? trace->locations[sites_first_own_level(trace)]->function
               : NULL;
}

static const struct sampled *sample_of(const struct voting *voting, const struct object *object)
{
    return object->span->kind == SPAN_KIND_BLOCK ? samples_find(voting->samples, object->id) : NULL;
}

static void vote(const struct object *object, void *context)
{
    struct voting *voting = context;
    if (object->span->kind == SPAN_KIND_POOL)
        return;
    const struct sampled *sampled = sample_of(voting, object);
    const struct function *function = allocator_of(voting, sampled);
    uint64_t bytes = inventory_usable_bytes(voting->types->inventory, object);
    if (function)
        ++*word_map_at(&voting->counts_by_function, (uintptr_t)function);
    for (int is_by_size = 0; is_by_size < 2; is_by_size++) {
        struct twins *twins =
            twins_of(voting, voting->types->of[object->id], is_by_size ? bytes : 0);
        twins->bytes += bytes;
        twins->object_count++;
        if (!function)
            continue;
        twins->sample_count++;
        twins->estimated_bytes += sampled->weight * (double)bytes;
        twins->leader = twins->lead ? twins->leader : function;
        twins->lead = twins->leader == function ? twins->lead + 1 : twins->lead - 1;
    }
}

static bool is_convincing(const struct voting *voting, const struct twins *twins)
{
    return twins->sample_count > 0 &&
           (double)twins->lead >= MIN_AGREEMENT * (double)twins->sample_count &&
           twins->estimated_bytes * (1 + 2 / sqrt((double)twins->sample_count)) >=
               MIN_COVERAGE * (double)twins->bytes &&
           (twins->sample_count == twins->object_count ||
            word_map_get(&voting->counts_by_function, (uintptr_t)twins->leader) >=
                MIN_SAMPLE_COUNT);
}

static uint32_t type_from(struct types *types, uint32_t old_type, const char *function)
{
    CLEANUP(cleanup_free)
    char *name =
        format_string("%s from %s", types->table.items[old_type].shape ?: "memory", function);
    return types_intern_guess(types, name, EVIDENCE_ALLOCATION);
}

static uint32_t decide(struct voting *voting, uint32_t type, uint64_t bytes)
{
    struct twins *twins = twins_of(voting, type, bytes);
    if (twins->is_decided)
        return twins->new_type;
    twins->is_decided = true;
    CLEANUP(cleanup_free)
    char *key = format_string("%s/%" PRIu64, voting->types->table.items[type].name, bytes);
    if (!json_object_get(voting->decisions, key))
        json_object_set_new(voting->decisions, key,
                            is_convincing(voting, twins) ? json_string(twins->leader->name)
                                                         : json_null());
    const char *function = json_string_value(json_object_get(voting->decisions, key));
    return twins->new_type = function ? type_from(voting->types, type, function) : NO_TYPE;
}

static void rename_object(const struct object *object, void *context)
{
    struct voting *voting = context;
    if (object->span->kind == SPAN_KIND_POOL)
        return;
    uint32_t *type = &voting->types->of[object->id];
    const struct sampled *sampled = sample_of(voting, object);
    const struct function *own = allocator_of(voting, sampled);
    if (own && sampled->weight <= MAX_LONE_WEIGHT)
        *type = type_from(voting->types, *type, own->name);
    else
        *type = decide(voting, *type, inventory_usable_bytes(voting->types->inventory, object))
                    ?: decide(voting, *type, 0) ?: *type;
}

void site_names_assign(struct types *types, const struct samples *samples, json_t *decisions)
{
    struct voting voting = {types, samples, .decisions = decisions};
    types_visit_up_to(types, EVIDENCE_CONTENTS, vote, &voting);
    types_visit_up_to(types, EVIDENCE_CONTENTS, rename_object, &voting);
    free(voting.groups.items);
    word_map_free(&voting.indexes);
    word_map_free(&voting.counts_by_function);
}
