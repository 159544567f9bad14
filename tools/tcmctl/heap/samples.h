/* The live samples of a heap, read from libtcm's records as tcmd would have reported them. */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"
#include "tools/tcmctl/profile/model.h"

/* Sorted by its first member. */
struct sampled {
    uint64_t id;
    uint64_t stack; /* the address of libtcm's record of it, which is the capture's id */
    double weight;  /* how many objects it stands for */
};

struct samples {
    VECTOR(struct sampled) objects;
    struct capture capture; /* what was allocated and freed is not in it */
    struct name_source names;

    struct profile profile; /* once it is resolved */
    struct word_map traces; /* by a stack's id */
};

void samples_read(struct samples *samples, const struct inventory *inventory);

/* Finds the names of the stacks. */
void samples_resolve(struct samples *samples, const struct image *image);

void samples_free(struct samples *samples);

/* NULL if the object was not sampled. */
const struct sampled *samples_find(const struct samples *samples, uint32_t id);

/* Of resolved samples. Never NULL. */
const struct trace *samples_trace(const struct samples *samples, const struct sampled *sampled);
