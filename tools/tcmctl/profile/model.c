#include "tools/tcmctl/profile/model.h"

#include <string.h>

enum {
    MAX_TRACE_DEPTH = 1024
};

/* Sorts, and removes duplicates. Returns how many are left. */
static size_t sort_unique(void *items, size_t count, size_t item_bytes,
                          int (*compare)(const void *, const void *))
{
    qsort(items, count, item_bytes, compare);
    char *start = items;
    size_t kept_count = MIN(count, 1);
    for (size_t i = 1; i < count; i++)
        if (compare(start + (kept_count - 1) * item_bytes, start + i * item_bytes) != 0)
            memmove(start + kept_count++ * item_bytes, start + i * item_bytes, item_bytes);
    return kept_count;
}

static int compare_functions(const void *left, const void *right)
{
    return strcmp(((const struct function *)left)->name, ((const struct function *)right)->name);
}

size_t profile_shared_depth(const struct trace *left, const struct trace *right)
{
    size_t level = 0;
    while (level < MIN(left->depth, right->depth) &&
           profile_function_at(left, level) == profile_function_at(right, level))
        level++;
    return level;
}

static int compare_traces(const void *left_pointer, const void *right_pointer)
{
    const struct trace *left = left_pointer;
    const struct trace *right = right_pointer;
    size_t level = profile_shared_depth(left, right);
    if (level == left->depth || level == right->depth)
        return COMPARE(left->depth, right->depth);
    return profile_function_at(left, level) < profile_function_at(right, level) ? -1 : 1;
}

static void add_traces(struct profile *profile)
{
    const struct capture *capture = profile->capture;
    profile->traces = must(calloc(capture->stacks.count + 1, sizeof *profile->traces));
    for (size_t i = 0; i < capture->stacks.count; i++) {
        const Tcm__Stack *stack = capture->stacks.items[i];
        if (stack->live_bytes == 0 && stack->allocated_bytes == 0)
            continue;
        /* Held so that no sum can overflow, whatever the process claims. */
        uint64_t bytes = profile->of_allocations ? stack->allocated_bytes : stack->live_bytes;
        uint64_t objects = profile->of_allocations ? stack->allocated_objects : stack->live_objects;
        struct trace *trace = &profile->traces[profile->trace_count++];
        *trace = (struct trace){
            .stack = stack,
            .bytes = MIN(bytes, INT64_MAX - profile->bytes),
            .objects = MIN(objects, INT64_MAX - profile->objects),
            .depth = MIN(MAX(stack->n_frames, 1), MAX_TRACE_DEPTH),
        };
        profile->bytes += trace->bytes;
        profile->objects += trace->objects;
    }
}

static uint64_t call_address(const Tcm__Stack *stack, size_t index)
{
    return stack->n_frames ? stack->frames[index] - 1 : 0;
}

/* In order, for the caller to free. */
static uint64_t *list_addresses(const struct profile *profile, size_t *count)
{
    CLEANUP(word_map_free) struct word_map seen = {0};
    VECTOR(uint64_t) addresses = {0};
    for (size_t i = 0; i < profile->trace_count; i++)
        for (size_t j = 0; j < profile->traces[i].depth; j++) {
            uint64_t address = call_address(profile->traces[i].stack, j);
            if (word_map_add(&seen, address))
                vector_push(addresses, address);
        }
    vector_sort_by_key(addresses);
    *count = addresses.count;
    return addresses.items;
}

/* Until now, a trace's depth has left out the inlined calls. */
static void link_trace(const struct profile *profile, struct trace *trace)
{
    VECTOR(const struct location *) linked = {0};
    for (size_t i = 0; i < trace->depth; i++) {
        size_t end = count_keys_up_to(profile->locations, profile->location_count,
                                      sizeof *profile->locations, call_address(trace->stack, i));
        size_t first = end - 1;
        while (first > 0 && profile->locations[first - 1].is_inlined)
            first--;
        for (; first < end; first++)
            vector_push(linked, &profile->locations[first]);
    }
    trace->locations = linked.items;
    trace->depth = linked.count;
}

static void add_functions(struct profile *profile, char **names)
{
    struct function *functions = must(calloc(profile->location_count + 1, sizeof *functions));
    for (size_t i = 0; i < profile->location_count; i++)
        functions[i].name = names[i];
    size_t count =
        sort_unique(functions, profile->location_count, sizeof *functions, compare_functions);
    for (size_t i = 0; i < profile->location_count; i++) {
        struct function *function = bsearch(&(struct function){.name = names[i]}, functions, count,
                                            sizeof *functions, compare_functions);
        profile->locations[i].function = function;
        if (function->name != names[i])
            free(names[i]);
    }
    profile->functions = functions;
    profile->function_count = count;
}

static void add_locations(struct profile *profile, uint32_t pid)
{
    const struct capture *capture = profile->capture;
    profile->modules = array_new(capture->mappings.count, sizeof *profile->modules);
    for (size_t i = 0; i < capture->mappings.count; i++)
        profile->modules[i].mapping = capture->mappings.items[i];
    size_t count;
    CLEANUP(cleanup_free) uint64_t *addresses = list_addresses(profile, &count);
    struct locations found = {0};
    locations_find(&found, &profile->names, pid, profile->modules, capture->mappings.count,
                   addresses, count);
    profile->locations = found.all.items;
    profile->location_count = found.all.count;
    profile->lacks_names = found.lacks_names;
    add_functions(profile, found.names.items);
    free(found.names.items);
}

static void add_up_functions(struct profile *profile)
{
    /* A recursive function counts once in each trace. */
    CLEANUP(cleanup_free)
    const struct trace **counted_in = must(calloc(profile->function_count + 1, sizeof *counted_in));
    for (const struct trace *trace = profile->traces;
         trace < profile->traces + profile->trace_count; trace++) {
        trace->locations[0]->function->self_bytes += trace->bytes;
        trace->locations[0]->function->self_objects += trace->objects;
        for (size_t i = 0; i < trace->depth; i++) {
            struct function *function = trace->locations[i]->function;
            if (counted_in[function - profile->functions] != trace)
                function->total_bytes += trace->bytes;
            counted_in[function - profile->functions] = trace;
        }
    }
}

void profile_resolve(struct profile *profile, uint32_t pid)
{
    add_traces(profile);
    add_locations(profile, pid);
    for (size_t i = 0; i < profile->trace_count; i++)
        link_trace(profile, &profile->traces[i]);
    qsort(profile->traces, profile->trace_count, sizeof *profile->traces, compare_traces);
    add_up_functions(profile);
}

void profile_free(struct profile *profile)
{
    for (size_t i = 0; i < profile->trace_count; i++)
        free(profile->traces[i].locations);
    for (size_t i = 0; i < profile->location_count; i++)
        free(profile->locations[i].file);
    for (size_t i = 0; i < profile->function_count; i++)
        free(profile->functions[i].name);
    for (size_t i = 0; profile->modules && i < profile->capture->mappings.count; i++)
        free(profile->modules[i].build_id);
    for (size_t i = 0; i < profile->caption_count; i++)
        free(profile->captions[i]);
    free(profile->traces);
    free(profile->locations);
    free(profile->functions);
    free(profile->modules);
}
