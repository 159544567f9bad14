/* What holds each object, as a chain that its like share: the last few types on its shortest path
 * from a root, with runs of one type as one. */
#pragma once

#include "tools/tcmctl/heap/graph/graph.h"

enum {
    MAX_CHAIN_LENGTH = 5
};

/* A link is a type, or FIRST_ROOT_LINK plus an index into `root_names`. */
#define FIRST_ROOT_LINK (1U << 31)

struct chain {
    uint32_t links[MAX_CHAIN_LENGTH]; /* the objects' own type first; ended by 0 if it is shorter */
    uint64_t object_count;
    uint64_t bytes;
    uint32_t example_id;
};

struct holders {
    VECTOR(struct chain) chains;
    VECTOR(char *) root_names;
};

void holders_find(struct holders *holders, const struct graph *graph, const struct types *types,
                  const struct stacks *stacks);
void holders_free(struct holders *holders);

const char *holders_link_name(const struct holders *holders, const struct types *types,
                              uint32_t link);
