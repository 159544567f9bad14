/* The verbs of `tcmctl heap`. Each builds its result as JSON, and renders that as text (emit.h).
 * docs/heap-analysis.md lists the keys. */
#pragma once

#include "tools/tcmctl/heap/analysis.h"
#include "tools/tcmctl/shared/emit.h"

#define VERB_TABLE(X) X(summary) X(types) X(top) X(leaks) X(threads) X(find) X(refs) X(path)

struct query {
    uint64_t address;
    const char *type; /* or NULL */
    size_t limit;     /* on the rows of each list */
    bool wants_all_types;
};

struct verb {
    const char *name;
    bool takes_address;
    bool takes_type;
    enum depth depth;
    bool can_lack_heap;
    /* NULL, with the image failed, if there is no answer. */
    json_t *(*answer)(struct analysis *analysis, const struct query *query);
    void (*render)(const json_t *result);
};

#define X(name) extern const struct verb name##_verb;
VERB_TABLE(X)
#undef X
