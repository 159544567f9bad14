/* Where groups of objects were allocated, as far as their samples tell. A site is the first few
 * calls of a stack that are the program's own, and not a wrapper of malloc or the C++ library. */
#pragma once

#include "tools/tcmctl/heap/samples.h"

enum {
    SITE_DEPTH = 3
};

/* Sorted by its first member. */
struct site {
    uint64_t group;
    const struct trace *trace; /* of one of its samples */
    size_t level;              /* of the site's first call there, from the innermost */
    uint32_t sampled_id;       /* that sample's object */
    uint64_t sample_count;
    double bytes; /* estimated */
};

/* Release it with sites_free. */
struct sites {
    VECTOR(struct site) all;
    struct word_map indexes;
};

size_t sites_first_own_level(const struct trace *trace);

/* Counts a resolved sample for a group of the caller's choice. */
void sites_add(struct sites *sites, const struct inventory *inventory,
               const struct samples *samples, const struct sampled *sampled, uint64_t group);

/* Call after the last sites_add. */
void sites_finish(struct sites *sites);

/* The group's sites, the heaviest first. */
const struct site *sites_of(const struct sites *sites, uint64_t group, size_t *count);

void sites_free(struct sites *sites);
