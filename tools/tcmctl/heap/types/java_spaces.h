/* Where a HotSpot JVM's objects lie, under the G1, Parallel and Serial collectors. */
#pragma once

#include "tools/tcmctl/heap/types/hotspot.h"

struct java_space {
    struct range range;
    uint64_t marked_end; /* below this, only what G1 has marked is alive */
};

/* The vectors are in order of address. */
struct java_spaces {
    VECTOR(struct java_space) used;
    VECTOR(struct range) gaps; /* what threads have claimed in them, and not yet filled */
    uint64_t marks;            /* the address of G1's bitmap, or 0 */
    uint64_t marks_origin;
    unsigned marks_shift;
};

/* False for any other collector. */
bool java_spaces_find(struct java_spaces *spaces, struct hotspot *vm);

/* True if the collector has found that no live object starts here. */
bool java_spaces_is_dead(const struct java_spaces *spaces, struct image *image,
                         const struct java_space *space, uint64_t address);

void java_spaces_free(struct java_spaces *spaces);
