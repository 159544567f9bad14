/* The pools of CPython's allocator for small objects, pymalloc, which maps its own arenas. Each
 * becomes a span, so that its blocks are objects like malloc's: they have types, retain, and leak.
 * A pool is known by the shape of its header, as a stripped Python has no symbol for its arenas. */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"

/* The address of PyType_Type, or 0 if the process is no CPython. It gives the module too. */
uint64_t pools_find_python(struct image *image, struct module **module);

/* Between inventory_gather and inventory_index. */
void pools_gather(struct inventory *inventory);

/* After inventory_index: marks the blocks that are free. */
void pools_read_free_lists(struct inventory *inventory);
