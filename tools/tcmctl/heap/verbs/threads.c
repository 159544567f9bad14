/* tcmctl heap threads: live threads with their stacks and caches, and what ended threads left. */
#include "common/human.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/verbs/depict.h"

struct pointees {
    struct analysis *analysis;
    size_t limit;
    uint64_t ignored_slot;
    struct word_map seen;
    uint64_t bytes;
    json_t *rows; /* or NULL */
};

static void add_pointee(const struct pointer *pointer, void *context)
{
    struct pointees *pointees = context;
    struct analysis *analysis = pointees->analysis;
    if (pointer->at == pointees->ignored_slot ||
        !inventory_is_live(&analysis->inventory, pointer->target.id) ||
        !word_map_add(&pointees->seen, pointer->target.id))
        return;
    pointees->bytes += pointer->target.bytes;
    if (!pointees->rows || json_array_size(pointees->rows) == pointees->limit)
        return;
    json_t *row = depict_object(analysis, &pointer->target);
    if (analysis->image.missing_bytes == 0)
        json_object_set_new(
            row, "leaked",
            json_boolean(analysis_graph(analysis)->reach[pointer->target.id] == REACH_NONE));
    json_array_append_new(pointees->rows, row);
}

/* Adds the stack's bounds, and how much the given part of it points to. */
static void add_stack(json_t *row, const struct stack *stack, struct range part,
                      struct pointees pointees)
{
    pointees.ignored_slot = stack_tls_table_slot(stack);
    struct scan scan = {&pointees.analysis->inventory, add_pointee, .context = &pointees};
    scan_range(&scan, part, 0);
    json_object_update_new(row, json_pack("{so so so}", "start", depict_address(stack->range.start),
                                          "size", emit_uint(stack->range.end - stack->range.start),
                                          "points_to",
                                          depict_amount(pointees.seen.count, pointees.bytes)));
    word_map_free(&pointees.seen);
}

static json_t *depict_cache(const struct inventory *inventory, const struct word_map *indexes,
                            uint32_t thread_id)
{
    uint64_t index = word_map_get(indexes, thread_id);
    if (index == 0 || thread_id == 0)
        return json_null();
    const struct heap_cache *cache = &inventory->caches.items[index - 1];
    json_t *depicted = depict_amount(cache->object_count, cache->bytes);
    json_object_set_new(depicted, "share_bytes", emit_uint(cache->share_bytes));
    json_object_set_new(depicted, "in_allocator", json_boolean(cache->is_busy));
    return depicted;
}

static json_t *depict_thread(struct analysis *analysis, const struct stack *stack, json_t *cache)
{
    const struct image_thread *thread = stack->thread;
    struct range used = {MAX(stack_dead_part(stack).end, stack->range.start), stack->range.end};
    json_t *depicted_stack = json_pack("{so}", "used_bytes", emit_uint(used.end - used.start));
    add_stack(depicted_stack, stack, used, (struct pointees){.analysis = analysis});

    bool is_agent = roots_is_agent(&analysis->inventory, stack);
    const char *name = is_agent ? "tcm-agent" : thread && *thread->name ? thread->name : NULL;
    uint64_t code = thread ? thread->registers[REGISTER_IP] : 0;
    struct module *module = module_at(&analysis->image, code);
    CLEANUP(cleanup_free)
    char *at = module ? module_name_address(&analysis->image, module, code) : NULL;
    return json_pack("{so so sb so so so}", "tid", emit_uint(thread ? thread->id : stack->own_id),
                     "name", emit_string(name), "agent", is_agent, "at", emit_string(at), "stack",
                     depicted_stack, "cache", cache);
}

static json_t *depict_dead_stack(struct analysis *analysis, const struct stack *stack, size_t limit)
{
    json_t *objects = json_array();
    json_t *row =
        json_pack("{ss}", "state", stack->state == STACK_CACHED ? "cached" : "not_joined");
    add_stack(row, stack, stack->range,
              (struct pointees){.analysis = analysis, .limit = limit, .rows = objects});
    json_object_set_new(row, "objects", objects);
    return row;
}

json_t *verb_threads_answer(struct analysis *analysis, const struct query *query)
{
    const struct inventory *inventory = &analysis->inventory;
    CLEANUP(word_map_free) struct word_map cache_indexes = {0};
    for (size_t i = 0; i < inventory->caches.count; i++)
        *word_map_at(&cache_indexes, inventory->caches.items[i].thread_id) = i + 1;

    json_t *threads = json_array(), *dead_stacks = json_array();
    vector_for_each(stack, analysis_stacks(analysis)->all)
        if (stack->state == STACK_LIVE)
            json_array_append_new(
                threads, depict_thread(analysis, stack,
                                       depict_cache(inventory, &cache_indexes, stack->own_id)));
        else
            json_array_append_new(dead_stacks, depict_dead_stack(analysis, stack, query->limit));
    return json_pack("{so so}", "threads", threads, "dead_stacks", dead_stacks);
}

static void render_dead_stack(const json_t *stack)
{
    bool is_cached = strcmp(emit_string_at(stack, "state"), "cached") == 0;
    CLEANUP(cleanup_free) char *amount = render_amount(emit_at(stack, "points_to"));
    putchar('\n');
    emit_line("Dead stack at %s, %s, %s; it points to %s", emit_string_at(stack, "start"),
              human_bytes(emit_uint_at(stack, "size")).text,
              is_cached ? "kept for reuse" : "leaked for want of a join", amount);
    const json_t *objects = emit_at(stack, "objects");
    emit_for_each(object, objects)
        emit_line("  %s  %9s  %s%s", emit_string_at(object, "start"),
                  human_bytes(emit_uint_at(object, "size")).text, emit_string_at(object, "type"),
                  json_is_true(emit_at(object, "leaked")) ? " (leaked)" : "");
    render_rows(NULL, NULL, 0, emit_uint_at(stack, "points_to.objects") - json_array_size(objects));
}

void verb_threads_render(const json_t *result)
{
    static const struct column columns[] = {
        {"THREAD", "tid", COLUMN_NUMBER},
        {"NAME", "name", COLUMN_TEXT},
        {"STACK", "stack.start", COLUMN_TEXT},
        {"USED", "stack.used_bytes", COLUMN_BYTES},
        {"POINTERS", "stack.points_to.objects", COLUMN_NUMBER},
        {"CACHE", "cache.bytes", COLUMN_BYTES},
        {"AT", "at", COLUMN_TEXT},
    };
    emit_table(emit_at(result, "threads"), columns, ARRAY_LENGTH(columns));
    emit_for_each(stack, emit_at(result, "dead_stacks"))
        render_dead_stack(stack);
}
