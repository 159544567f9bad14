/* The global variables that point into the heap, each under one name, however many slots it has. */
#pragma once

#include "tools/tcmctl/heap/model/scan.h"

/* It must be shown the pointers in order of address. A zeroed one is ready. */
struct globals {
    struct pointer last;
    uint64_t start; /* of the variable that held it */
};

/* The address at which the variable that holds the pointer starts, or 0 if no module has it. */
uint64_t globals_start_of(struct globals *globals, const struct inventory *inventory,
                          const struct pointer *pointer);

/* "the global sessions", or "the global server+0x40a0". For the caller to free. */
char *globals_name(struct image *image, uint64_t start);
