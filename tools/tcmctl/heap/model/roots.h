/* The roots: all that the program can reach without following a pointer into the heap. That is its
 * registers and everything it has written, but for the heap, dead stack and libtcm's own data. */
#pragma once

#include "tools/tcmctl/heap/model/scan.h"
#include "tools/tcmctl/heap/model/stacks.h"

/* The register that a pointer was found in. */
struct register_place {
    const struct image_thread *thread;
    const char *name;
};

/* While the scan's callback has a pointer from a register, *place says which. */
void roots_scan(const struct scan *scan, const struct stacks *stacks, struct register_place *place);

/* Whether this is the stack of libtcm's own thread. */
bool roots_is_agent(const struct inventory *inventory, const struct stack *stack);
