#include "tools/tcmctl/heap/analysis.h"

#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/source/capture.h"
#include "tools/tcmctl/heap/source/core_file.h"
#include "tools/tcmctl/heap/source/live.h"
#include "tools/tcmctl/heap/types/languages.h"
#include "tools/tcmctl/shared/target.h"

static int gather(struct image *image, void *context)
{
    struct analysis *analysis = context;
    if (image_word(image, analysis->descriptor.address + offsetof(struct layout_header, self)) !=
        analysis->descriptor.address)
        return image_fail(image, "%s has just ended or started another program; try again",
                          image->title);
    inventory_gather(&analysis->inventory, image, &analysis->descriptor);
    return 0;
}

static int index_heap(struct analysis *analysis)
{
    if (analysis->inventory.is_partial)
        image_warn(&analysis->image,
                   "some of libtcm's records are not in %s, so objects may be missing, and free "
                   "ones may be counted as live",
                   analysis->image.title);
    return inventory_index(&analysis->inventory);
}

int analysis_read_core(struct analysis *analysis, bool can_lack_heap)
{
    struct image *image = &analysis->image;
    int error = descriptor_find(image, &analysis->descriptor);
    if (error < 0 && !(can_lack_heap && image->missing_bytes > 0))
        return error;
    if (error < 0)
        image_warn(image, "%s", image->why);
    inventory_gather(&analysis->inventory, image, &analysis->descriptor);
    return error < 0 ? inventory_index(&analysis->inventory) : index_heap(analysis);
}

/* The descriptor comes first, so that a process that is not on libtcm is never stopped. */
static int read_live(struct analysis *analysis, uint32_t pid,
                     const struct analysis_options *options)
{
    struct image *image = &analysis->image;
    int error = live_open(image, pid);
    if (error < 0 || (error = descriptor_find(image, &analysis->descriptor)) < 0)
        return error;
    if (options->depth == DEPTH_CONTENTS)
        error = capture_process(image, options->scratch_directory);
    if (options->depth == DEPTH_RECORDS)
        error = live_read_stopped(image, gather, analysis);
    else if (error == 0)
        error = gather(image, analysis);
    return error < 0 ? error : index_heap(analysis);
}

int analysis_open(struct analysis *analysis, const char *source,
                  const struct analysis_options *options)
{
    analysis->image.sysroot = options->sysroot;
    uint32_t pid;
    if (target_parse_pid(source, &pid))
        return read_live(analysis, pid, options);
    int error = core_file_open(&analysis->image, source, options->scratch_directory);
    return error < 0 ? error : analysis_read_core(analysis, options->can_lack_heap);
}

void analysis_close(struct analysis *analysis)
{
    graph_free(&analysis->graph);
    languages_free(&analysis->types);
    free(analysis->stacks.all.items);
    inventory_free(&analysis->inventory);
    descriptor_free(&analysis->descriptor);
    if (analysis->image.live_thread_id)
        live_close(&analysis->image);
    else
        core_file_close(&analysis->image);
}

int analysis_report(const struct analysis *analysis, bool has_failed)
{
    progress_clear();
    vector_for_each(warning, analysis->image.warnings)
        command_fail("%s", *warning);
    return has_failed ? command_fail("%s", analysis->image.why) : EXIT_SUCCESS;
}

const struct stacks *analysis_stacks(struct analysis *analysis)
{
    if (!analysis->has_stacks)
        stacks_find(&analysis->stacks, &analysis->image, analysis->inventory.page_heap);
    analysis->has_stacks = true;
    return &analysis->stacks;
}

const struct types *analysis_types(struct analysis *analysis)
{
    if (!analysis->types.of)
        languages_assign(&analysis->types, &analysis->inventory);
    return &analysis->types;
}

const struct graph *analysis_graph(struct analysis *analysis)
{
    if (!analysis->graph.reach)
        graph_build(&analysis->graph, analysis_types(analysis), analysis_stacks(analysis));
    return &analysis->graph;
}
