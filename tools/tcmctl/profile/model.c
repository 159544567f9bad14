#include "tools/tcmctl/profile/model.h"

#include "common/printable.h"
#include "tools/tcmctl/symbols/demangle.h"
#include "tools/tcmctl/symbols/symbols.h"

#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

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

static struct location location_of(const Tcm__Stack *stack, size_t index)
{
    return (struct location){.address = stack->n_frames ? stack->frames[index] - 1 : 0};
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

static void add_locations(struct profile *profile)
{
    struct trace *end = profile->traces + profile->trace_count;
    size_t capacity = 1;
    profile->locations = must(calloc(capacity, sizeof *profile->locations));
    for (const struct trace *trace = profile->traces; trace <= end; trace++) {
        /* Most addresses repeat, so a full array is first rid of those. */
        if (trace == end || profile->location_count + trace->depth > capacity) {
            profile->location_count = sort_unique(profile->locations, profile->location_count,
                                                  sizeof *profile->locations, compare_keys);
            capacity = 4 * profile->location_count + trace->depth + 1024;
            profile->locations =
                must(reallocarray(profile->locations, capacity, sizeof *profile->locations));
        }
        for (size_t i = 0; i < trace->depth; i++)
            profile->locations[profile->location_count++] = location_of(trace->stack, i);
    }

    for (struct trace *trace = profile->traces; trace < end; trace++) {
        trace->locations = must(calloc(trace->depth + 1, sizeof *trace->locations));
        for (size_t i = 0; i < trace->depth; i++) {
            struct location wanted = location_of(trace->stack, i);
            trace->locations[i] = bsearch(&wanted, profile->locations, profile->location_count,
                                          sizeof wanted, compare_keys);
        }
    }
}

static const char *path_of(const Tcm__Mapping *mapping)
{
    return mapping->path ? mapping->path : "";
}

static bool has_same_inode(int fd, bool is_vouched_for, void *context)
{
    const Tcm__Mapping *mapping = context;
    struct stat status;
    return is_vouched_for || (fstat(fd, &status) == 0 && status.st_ino == mapping->inode);
}

/* Code without a symbol is named after its file and address there, as in "redis-server+0x4f2a1". */
static char *name_in(struct profile *profile, const Tcm__Mapping *mapping,
                     const struct symbols *symbols, uint64_t address)
{
    uint64_t place = address - mapping->start + mapping->offset;
    bool is_loaded = symbols && symbols_address_of_offset(symbols, place, &place);
    const struct symbol *symbol = is_loaded ? symbols_find(symbols, place) : NULL;
    if (symbol) {
        CLEANUP(cleanup_free) char *name = demangle_symbol(symbol->name);
        return printable(name);
    }
    const char *slash = strrchr(path_of(mapping), '/');
    profile->lacks_names |= slash != NULL;
    char name[320];
    if (slash)
        snprintf(name, sizeof name, "%.255s+0x%" PRIx64, slash + 1, place);
    else
        snprintf(name, sizeof name, "0x%" PRIx64, address);
    return printable(name);
}

/* Gives each location its module, and returns a name for each. */
static char **name_locations(struct profile *profile, uint32_t pid)
{
    char **names = must(calloc(profile->location_count + 1, sizeof *names));

    struct location *next = profile->locations;
    struct location *end = next + profile->location_count;
    for (size_t i = 0; i < profile->capture->mappings.count; i++) {
        struct module *module = &profile->modules[i];
        const Tcm__Mapping *mapping = module->mapping = profile->capture->mappings.items[i];
        while (next < end && next->address < mapping->start)
            next++;
        if (next == end || next->address >= mapping->end)
            continue;
        struct symbols *symbols =
            symbols_load(&(struct mapped_file){pid, mapping->start, mapping->end, path_of(mapping),
                                               NULL, has_same_inode, (void *)mapping});
        module->build_id = must(strdup(symbols ? symbols_build_id(symbols) : ""));
        for (; next < end && next->address < mapping->end; next++) {
            next->module = module;
            names[next - profile->locations] = name_in(profile, mapping, symbols, next->address);
        }
        symbols_free(symbols);
    }

    for (size_t i = 0; i < profile->location_count; i++) {
        uint64_t address = profile->locations[i].address;
        if (!names[i])
            names[i] = address ? name_in(profile, &(Tcm__Mapping)TCM__MAPPING__INIT, NULL, address)
                               : must(strdup("[stack not kept]"));
    }
    return names;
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
    profile->modules = must(calloc(profile->capture->mappings.count + 1, sizeof *profile->modules));
    add_traces(profile);
    add_locations(profile);
    CLEANUP(cleanup_free) char **names = name_locations(profile, pid);
    add_functions(profile, names);
    qsort(profile->traces, profile->trace_count, sizeof *profile->traces, compare_traces);
    add_up_functions(profile);
}

void profile_free(struct profile *profile)
{
    for (size_t i = 0; i < profile->trace_count; i++)
        free(profile->traces[i].locations);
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
