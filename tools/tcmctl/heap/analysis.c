#include "tools/tcmctl/heap/analysis.h"

#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/model/pools.h"
#include "tools/tcmctl/heap/names/names.h"
#include "tools/tcmctl/heap/site_names.h"
#include "tools/tcmctl/heap/source/capture.h"
#include "tools/tcmctl/heap/source/core_file.h"
#include "tools/tcmctl/heap/source/live.h"
#include "tools/tcmctl/heap/types/languages.h"
#include "tools/tcmctl/shared/absence.h"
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

static int index_heap(struct analysis *analysis, enum depth depth)
{
    if (analysis->inventory.is_partial)
        image_warn(&analysis->image,
                   "some of libtcm's records are not in %s, so objects may be missing, and free "
                   "ones may be counted as live",
                   analysis->image.title);
    if (depth == DEPTH_CONTENTS)
        pools_gather(&analysis->inventory);
    int error = inventory_index(&analysis->inventory);
    if (error == 0)
        pools_read_free_lists(&analysis->inventory);
    return error;
}

int analysis_read_core(struct analysis *analysis, const struct analysis_options *options)
{
    struct image *image = &analysis->image;
    int error = descriptor_find(image, &analysis->descriptor);
    if (error < 0 && !(options->can_lack_heap && image->missing_bytes > 0))
        return error;
    if (error < 0)
        image_warn(image, "%s", image->why);
    inventory_gather(&analysis->inventory, image, &analysis->descriptor);
    return error < 0 ? inventory_index(&analysis->inventory) : index_heap(analysis, options->depth);
}

/* The descriptor comes first, so that a process that is not on libtcm is never stopped. */
static int read_live(struct analysis *analysis, uint32_t pid,
                     const struct analysis_options *options)
{
    struct image *image = &analysis->image;
    int error = live_open(image, pid);
    if (error < 0)
        return error;
    if ((error = descriptor_find(image, &analysis->descriptor)) < 0) {
        CLEANUP(cleanup_free) char *reason = absence_of_libtcm(pid);
        return reason ? image_fail(image, "%s", reason) : error;
    }
    if (options->depth == DEPTH_CONTENTS)
        error = capture_process(image, options->scratch_directory);
    if (options->depth == DEPTH_RECORDS)
        error = live_read_stopped(image, gather, analysis);
    else if (error == 0)
        error = gather(image, analysis);
    return error < 0 ? error : index_heap(analysis, options->depth);
}

int analysis_open(struct analysis *analysis, const char *source,
                  const struct analysis_options *options)
{
    analysis->image.sysroot = options->sysroot;
    analysis->shows_contents = options->shows_contents;
    uint32_t pid;
    if (target_parse_pid(source, &pid))
        return read_live(analysis, pid, options);
    int error = core_file_open(&analysis->image, source, options->scratch_directory);
    return error < 0 ? error : analysis_read_core(analysis, options);
}

void analysis_close(struct analysis *analysis)
{
    json_decref(analysis->site_decisions);
    sites_free(&analysis->sites);
    samples_free(&analysis->samples);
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
    struct types *types = &analysis->types;
    if (types->of)
        return types;
    languages_assign(types, &analysis->inventory);
    names_assign(types, analysis_stacks(analysis));
    if (analysis_samples(analysis)->objects.count > 0 ||
        json_object_size(analysis->site_decisions) > 0)
        site_names_assign(types, analysis_resolved_samples(analysis),
                          analysis_site_decisions(analysis));
    names_count(types);
    return types;
}

void analysis_forget_names(struct analysis *analysis)
{
    languages_free(&analysis->types);
    languages_assign(&analysis->types, &analysis->inventory);
    names_assign_sizes(&analysis->types);
    names_count(&analysis->types);
}

const struct graph *analysis_graph(struct analysis *analysis)
{
    if (!analysis->graph.reach)
        graph_build(&analysis->graph, analysis_types(analysis), analysis_stacks(analysis));
    return &analysis->graph;
}

const struct samples *analysis_samples(struct analysis *analysis)
{
    if (!analysis->has_samples)
        samples_read(&analysis->samples, &analysis->inventory);
    analysis->has_samples = true;
    return &analysis->samples;
}

const struct samples *analysis_resolved_samples(struct analysis *analysis)
{
    if (!analysis_samples(analysis)->profile.capture)
        samples_resolve(&analysis->samples, &analysis->image);
    return &analysis->samples;
}

const struct sites *analysis_sites(struct analysis *analysis)
{
    const struct samples *samples = analysis_resolved_samples(analysis);
    if (analysis->sites.all.count == 0) {
        vector_for_each(sampled, samples->objects)
            sites_add(&analysis->sites, &analysis->inventory, samples, sampled,
                      analysis_types(analysis)->of[sampled->id]);
        sites_finish(&analysis->sites);
    }
    return &analysis->sites;
}

json_t *analysis_site_decisions(struct analysis *analysis)
{
    if (!analysis->site_decisions)
        analysis->site_decisions = json_object();
    return analysis->site_decisions;
}
