/* One look at one heap. The folders below depend one way, in this order:
 *
 *   source/  the process's memory and threads, from a core dump or live
 *   model/   spans, objects, stacks and the pointers between them
 *   types/   what each object is
 *   graph/   what is reachable, and what retains what
 *   verbs/   the commands
 *
 * An analysis opens the source and takes the inventory. The rest is worked out when first asked. */
#pragma once

#include "tools/tcmctl/heap/graph/graph.h"

/* How much of a live process is read, and so how long it is stopped. */
enum depth {
    DEPTH_GLANCE,   /* the allocator's records, with no stop */
    DEPTH_RECORDS,  /* the same, at one moment */
    DEPTH_CONTENTS, /* all its memory, at one moment */
};

struct analysis_options {
    enum depth depth;
    bool can_lack_heap; /* a core that was cut before the allocator's records will do */
    const char *sysroot;
    const char *scratch_directory;
};

struct analysis {
    struct image image;
    struct descriptor descriptor;
    struct inventory inventory;
    struct stacks stacks;
    bool has_stacks;
    struct types types;
    struct graph graph;
};

/* Use as: CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY; */
#define ANALYSIS_EMPTY ((struct analysis){.image = IMAGE_EMPTY})

/* `source` is a pid or a core's path. Returns 0, or fails the image. */
int analysis_open(struct analysis *analysis, const char *source,
                  const struct analysis_options *options);

/* The second half of that, for an image that holds a core already. */
int analysis_read_core(struct analysis *analysis, bool can_lack_heap);

void analysis_close(struct analysis *analysis);

/* Prints the warnings, and `why` if the analysis has failed. Returns the exit status. */
int analysis_report(const struct analysis *analysis, bool has_failed);

const struct stacks *analysis_stacks(struct analysis *analysis);
const struct types *analysis_types(struct analysis *analysis);
const struct graph *analysis_graph(struct analysis *analysis);
