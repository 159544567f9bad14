/* One look at one heap. The folders below depend one way, in this order:
 *
 *   source/  the process's memory and threads, from a core dump, a snapshot or live
 *   model/   spans, objects, stacks and the pointers between them
 *   types/   what each object is, where a language says
 *   graph/   what is reachable, and what retains what
 *   names/   what the rest are, by debug information, owner and contents
 *   here     where they were allocated, by the samples
 *   verbs/   the commands
 *
 * An analysis opens the source and takes the inventory. The rest is worked out when first asked. */
#pragma once

#include "tools/tcmctl/heap/graph/graph.h"
#include "tools/tcmctl/heap/sites.h"

#include <jansson.h>

/* How much of a live process is read, and so how long it is stopped. */
enum depth {
    DEPTH_GLANCE,   /* the allocator's records, with no stop */
    DEPTH_RECORDS,  /* the same, at one moment */
    DEPTH_CONTENTS, /* all its memory, at one moment */
};

struct analysis_options {
    enum depth depth;
    bool can_lack_heap;  /* a core that was cut before the allocator's records will do */
    bool shows_contents; /* which may be secret */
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
    struct samples samples;
    bool has_samples;
    struct sites sites; /* by type */
    json_t *site_decisions;
    bool shows_contents;
};

/* Use as: CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY; */
#define ANALYSIS_EMPTY ((struct analysis){.image = IMAGE_EMPTY})

/* `source` is a pid or the path of a core or a snapshot. Returns 0, or fails the image. */
int analysis_open(struct analysis *analysis, const char *source,
                  const struct analysis_options *options);

/* The second half of that, for an image that holds a core already. */
int analysis_read_core(struct analysis *analysis, const struct analysis_options *options);

void analysis_close(struct analysis *analysis);

/* Prints the warnings, and `why` if the analysis has failed. Returns the exit status. */
int analysis_report(const struct analysis *analysis, bool has_failed);

const struct stacks *analysis_stacks(struct analysis *analysis);
const struct types *analysis_types(struct analysis *analysis);
const struct graph *analysis_graph(struct analysis *analysis);

/* Its `capture` and `names` make a profile of the heap (profile/model.h). */
const struct samples *analysis_samples(struct analysis *analysis);
const struct samples *analysis_resolved_samples(struct analysis *analysis);
const struct sites *analysis_sites(struct analysis *analysis);

/* See site_names.h. What is put there before the types are asked for is followed. */
json_t *analysis_site_decisions(struct analysis *analysis);

/* Calls all that no language has a type for by its size alone, as release 0.1 did. */
void analysis_forget_names(struct analysis *analysis);
