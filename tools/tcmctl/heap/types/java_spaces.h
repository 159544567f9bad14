/* Where a HotSpot JVM's objects lie, under the G1, Parallel and Serial collectors. */
#pragma once

#include "tools/tcmctl/heap/types/hotspot.h"

/* Both are in order of address. */
struct java_spaces {
    VECTOR(struct range) used;
    VECTOR(struct range) gaps; /* what threads have claimed in them, and not yet filled */
};

/* False for any other collector. */
bool java_spaces_find(struct java_spaces *spaces, struct hotspot *vm);
void java_spaces_free(struct java_spaces *spaces);
