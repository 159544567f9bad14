/* A captured profile with its addresses resolved to functions: what every format is written from.
 *
 * Names and paths come from outside. Names have been through printable(). */
#pragma once

#include "tools/tcmctl/profile/capture.h"
#include "tools/tcmctl/profile/locations.h"

enum {
    MAX_CAPTION_COUNT = 8
};

struct function {
    char *name;
    uint64_t self_objects;
    uint64_t self_bytes;  /* allocated by the function itself */
    uint64_t total_bytes; /* and by what it calls */
};

struct trace {
    const Tcm__Stack *stack;
    uint64_t bytes; /* live or allocated, as the profile is */
    uint64_t objects;
    const struct location **locations; /* innermost first; at least one */
    size_t depth;
};

struct profile {
    const struct capture *capture;
    struct name_source names;
    bool of_allocations;
    uint64_t duration_ms; /* 0 unless it covers a window of time */
    const char *moment;   /* such as "at its peak"; NULL for now */
    /* Lines for people: a title, then what the profile leaves out. */
    char *captions[MAX_CAPTION_COUNT];
    size_t caption_count;

    uint64_t bytes;
    uint64_t objects;
    struct trace *traces; /* in order of their functions' names, outermost first */
    size_t trace_count;
    struct location *locations; /* in order of address */
    size_t location_count;
    struct function *functions; /* in order of name */
    size_t function_count;
    struct mapped_module *modules; /* one for each mapping */
    bool lacks_names;              /* of functions in some file */
};

/* Fills in all from `bytes` on, reading symbols from the process's files. If it has gone, `pid`
 * is 0, and only the mappings with a build ID get names. */
void profile_resolve(struct profile *profile, uint32_t pid);
void profile_free(struct profile *profile);

/* How many functions two traces have in common, from the outermost on. */
size_t profile_shared_depth(const struct trace *left, const struct trace *right);

/* `level` 0 is the outermost. */
static inline struct function *profile_function_at(const struct trace *trace, size_t level)
{
    return trace->locations[trace->depth - 1 - level]->function;
}
