#include "tools/tcmctl/heap/samples.h"

#include "common/report.h"
#include "proto/tunables.h"
#include "tools/tcmctl/heap/source/module.h"

#include <math.h>

enum {
    MAX_FRAME_COUNT = 256,
    MAX_MODULE_COUNT = 4096,
};

#define MAX_WEIGHT 1e12

static uint64_t interval_of(const struct inventory *inventory)
{
    const struct descriptor *layout = inventory->descriptor;
    uint64_t set_bytes = 0;
    vector_for_each(entry, layout->entries)
        if (entry->kind == LAYOUT_TUNABLE && strcmp(entry->name, "sample_interval_bytes") == 0)
            set_bytes = image_word(inventory->image,
                                   layout->tunable_values.value + entry->value * WORD_BYTES);
    return set_bytes ?: global_read(inventory->image, &layout->automatic_interval_bytes);
}

/* Before version 3 the layout had no weight, and the interval in force must do. */
static double weight_of(const struct inventory *inventory, const struct object *object,
                        uint64_t interval_bytes)
{
    uint64_t bits = field_read(inventory->image, inventory_sample(inventory, object),
                               &inventory->descriptor->sample_weight);
    double weight = -1 / expm1(-(double)MAX(inventory_used_bytes(inventory, object), 1) /
                               (double)MAX(interval_bytes, 1));
    if (bits)
        memcpy(&weight, &bits, sizeof weight);
    return weight >= 1 && weight <= MAX_WEIGHT ? weight : 1;
}

static Tcm__Stack *read_stack(const struct inventory *inventory, uint64_t record)
{
    const struct descriptor *layout = inventory->descriptor;
    Tcm__Stack *stack = array_new(1, sizeof *stack);
    tcm__stack__init(stack);
    stack->id = record;
    stack->n_frames =
        MIN(field_read(inventory->image, record, &layout->stack_depth), MAX_FRAME_COUNT);
    stack->frames = array_new(stack->n_frames, sizeof *stack->frames);
    for (size_t i = 0; i < stack->n_frames; i++)
        stack->frames[i] =
            field_read(inventory->image, record + i * WORD_BYTES, &layout->stack_frames);
    return stack;
}

static uint64_t estimate(const struct sampled *sampled, uint64_t figure)
{
    return (uint64_t)fmin(round(sampled->weight * (double)figure), (double)(1ULL << 56));
}

static void add_sample(struct samples *samples, struct word_map *stacks,
                       const struct inventory *inventory, const struct object *object)
{
    Tcm__Profile *state = &samples->capture.state;
    struct sampled sampled = {object->id, inventory_call_stack(inventory, object),
                              weight_of(inventory, object, state->interval_bytes)};
    vector_push(samples->objects, sampled);
    uint64_t *known = word_map_at(stacks, sampled.stack);
    if (!*known) {
        *known = (uintptr_t)read_stack(inventory, sampled.stack);
        vector_push(samples->capture.stacks, (Tcm__Stack *)*known);
    }
    Tcm__Stack *stack = (Tcm__Stack *)*known;
    uint64_t usable_bytes = inventory_usable_bytes(inventory, object);
    stack->sample_count++;
    stack->allocated_objects = stack->live_objects += estimate(&sampled, 1);
    stack->allocated_bytes = stack->live_bytes +=
        estimate(&sampled, MAX(inventory_used_bytes(inventory, object), 1));
    stack->live_usable_bytes += estimate(&sampled, usable_bytes);
    state->next_sequence++;
    state->in_use_bytes -= object->bytes - usable_bytes;
}

/* Unless it overlaps one that is there already. The mappings stay in order. */
static void add_mapping(struct capture *capture, struct range range, uint64_t bias,
                        const char *path, const char *build_id)
{
    size_t place = 0;
    while (place < capture->mappings.count && capture->mappings.items[place]->end <= range.start)
        place++;
    if (range.start >= range.end || capture->mappings.count == MAX_MODULE_COUNT ||
        (place < capture->mappings.count && capture->mappings.items[place]->start < range.end))
        return;
    Tcm__Mapping *mapping = array_new(1, sizeof *mapping);
    tcm__mapping__init(mapping);
    MESSAGE_SET(*mapping, start, range.start);
    MESSAGE_SET(*mapping, end, range.end);
    MESSAGE_SET(*mapping, bias, bias);
    mapping->path = must(strdup(path));
    mapping->build_id = must(strdup(build_id));
    vector_push(capture->mappings, mapping);
    Tcm__Mapping **slot = &capture->mappings.items[place];
    memmove(slot + 1, slot, (capture->mappings.count - 1 - place) * sizeof *slot);
    *slot = mapping;
}

/* As they were when the samples were taken: another may lie at the same address by now. */
static void add_recorded_modules(struct capture *capture, const struct inventory *inventory)
{
    const struct descriptor *layout = inventory->descriptor;
    struct image *image = inventory->image;
    uint64_t record = global_read(image, &layout->modules);
    for (uint64_t count = MIN(global_read(image, &layout->module_count), MAX_MODULE_COUNT);
         count > 0; count--, record += layout->module_bytes.value) {
        char path[PATH_MAX], build_id[2 * MAX_BUILD_ID_BYTES + 1];
        image_string(image, record + layout->module_path.value, path,
                     MIN(sizeof path, layout->module_path.bytes + 1UL));
        size_t id_bytes =
            MIN(field_read(image, record, &layout->module_build_id_bytes), MAX_BUILD_ID_BYTES);
        const uint8_t *id = image_bytes(image, record + layout->module_build_id.value, id_bytes);
        mapped_file_spell_build_id(build_id, id, id ? id_bytes : 0);
        add_mapping(capture,
                    (struct range){field_read(image, record, &layout->module_start),
                                   field_read(image, record, &layout->module_end)},
                    field_read(image, record, &layout->module_bias), path, build_id);
    }
}

/* The image can tell a module's file by its first page, and may hold the file itself. */
static struct symbols *lend_symbols(const Tcm__Mapping *mapping, void *context)
{
    struct image *image = context;
    vector_for_each(entry, image->modules) {
        struct module *module = *entry;
        if (strcmp(module->build_id, mapping->build_id) == 0 &&
            (*module->build_id ||
             (module->bias == mapping->bias && strcmp(module->plain_path, mapping->path) == 0)))
            return module_symbols(image, module);
    }
    return NULL;
}

static int compare_stacks(const void *left, const void *right)
{
    return COMPARE((*(Tcm__Stack *const *)left)->id, (*(Tcm__Stack *const *)right)->id);
}

void samples_read(struct samples *samples, const struct inventory *inventory)
{
    struct image *image = inventory->image;
    *samples = (struct samples){
        .capture.state = TCM__PROFILE__INIT,
        .names = {image->sysroot, image->pid, image->uid, lend_symbols, image},
    };
    Tcm__Profile *state = &samples->capture.state;
    uint64_t stats[STAT_COUNT];
    inventory_stats(inventory, stats);
    state->interval_bytes = interval_of(inventory);
    state->in_use_bytes = stats[STAT_IN_USE];
    CLEANUP(word_map_free) struct word_map stacks = {0};
    vector_for_each(span, inventory->spans) {
        struct object object = {span->start, span->object_bytes, span->first_id, span};
        if (inventory_call_stack(inventory, &object))
            add_sample(samples, &stacks, inventory, &object);
    }
    /* When sampling began is not known, so all that the samples leave out may predate it. */
    state->unsampled_bytes = state->in_use_bytes;
    vector_sort(samples->capture.stacks, compare_stacks);

    add_recorded_modules(&samples->capture, inventory);
    vector_for_each(module, image->modules)
        add_mapping(&samples->capture, (struct range){(*module)->start, (*module)->end},
                    (*module)->bias, (*module)->plain_path, (*module)->build_id);
}

void samples_resolve(struct samples *samples, const struct image *image)
{
    struct profile *profile = &samples->profile;
    *profile = (struct profile){.capture = &samples->capture, .names = samples->names};
    profile_resolve(profile, image->live_thread_id ? image->pid : 0);
    for (size_t i = 0; i < profile->trace_count; i++)
        *word_map_at(&samples->traces, profile->traces[i].stack->id) =
            (uintptr_t)&profile->traces[i];
}

void samples_free(struct samples *samples)
{
    profile_free(&samples->profile);
    vector_for_each(stack, samples->capture.stacks)
        tcm__stack__free_unpacked(*stack, NULL);
    vector_for_each(mapping, samples->capture.mappings)
        tcm__mapping__free_unpacked(*mapping, NULL);
    capture_free(&samples->capture);
    word_map_free(&samples->traces);
    free(samples->objects.items);
}

const struct sampled *samples_find(const struct samples *samples, uint32_t id)
{
    size_t count = vector_count_up_to(samples->objects, id);
    return count > 0 && samples->objects.items[count - 1].id == id
               ? &samples->objects.items[count - 1]
               : NULL;
}

const struct trace *samples_trace(const struct samples *samples, const struct sampled *sampled)
{
    return (const struct trace *)word_map_get(&samples->traces, sampled->stack);
}
