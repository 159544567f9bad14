/* The verbs of `tcmctl heap`. Each builds its result as JSON, and renders that as text (emit.h).
 * docs/heap-analysis.md lists the keys. */
#pragma once

#include "tools/tcmctl/heap/analysis.h"
#include "tools/tcmctl/shared/emit.h"

/* A verb is an entry here, and a file that defines verb_NAME_answer and verb_NAME_render. */
#define VERB_TABLE(X)                                                              \
    X(summary, .depth = DEPTH_RECORDS)                                             \
    X(types, .depth = DEPTH_CONTENTS, .takes_type = true)                          \
    X(top, .depth = DEPTH_CONTENTS, .takes_type = true)                            \
    X(leaks, .depth = DEPTH_CONTENTS)                                              \
    X(threads, .depth = DEPTH_CONTENTS, .can_lack_heap = true)                     \
    X(find, .depth = DEPTH_CONTENTS, .takes_address = true, .can_lack_heap = true) \
    X(refs, .depth = DEPTH_CONTENTS, .takes_address = true)                        \
    X(path, .depth = DEPTH_CONTENTS, .takes_address = true)                        \
    X(show, .depth = DEPTH_CONTENTS, .takes_address = true, .can_lack_heap = true) \
    X(snapshot, .depth = DEPTH_CONTENTS, .writes_file = true)                      \
    X(diff, .depth = DEPTH_CONTENTS, .takes_older = true)

struct query {
    uint64_t address;
    const char *type; /* or NULL */
    size_t limit;     /* on the rows of each list */
    bool wants_all_types;
    const char *output_path;
    struct analysis *older;
};

struct verb {
    const char *name;
    bool takes_address;
    bool takes_type;
    bool takes_older; /* a second source, before the other */
    bool writes_file;
    enum depth depth;
    bool can_lack_heap;
    /* NULL, with the image failed, if there is no answer. */
    json_t *(*answer)(struct analysis *analysis, const struct query *query);
    void (*render)(const json_t *result);
};

#define VERB_DECLARE(name, ...)                                                         \
    json_t *verb_##name##_answer(struct analysis *analysis, const struct query *query); \
    void verb_##name##_render(const json_t *result);
VERB_TABLE(VERB_DECLARE)

#define VERB_ENTRY(name, ...) \
    {#name, __VA_ARGS__, .answer = verb_##name##_answer, verb_##name##_render},
