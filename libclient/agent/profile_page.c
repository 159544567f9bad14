#include "libclient/agent/profile_page.h"

#include "libclient/agent/report.h"
#include "libclient/heap/census.h"
#include "libclient/os/file.h"
#include "libclient/os/maps_line.h"
#include "libclient/profile/module_list.h"
#include "libclient/profile/sample_store.h"
#include "libclient/profile/sampling_rate.h"
#include "proto/framing.h"
#include "proto/ledger_message.h"

#include <string.h>

enum {
    MAX_ROW_COUNT = 160,
    MAX_ROW_BYTES = 96, /* on the wire, without its frames or path */
    STORAGE_BYTES = FRAMING_MAX_BYTES - MAX_ROW_COUNT * MAX_ROW_BYTES - 1024,
};

LARGE_TABLE static struct {
    Tcm__Profile profile;
    size_t used_bytes;
    uint64_t storage[STORAGE_BYTES / sizeof(uint64_t)];
} page;

/* A copy for one more row. NULL if the page is full, which it notes. */
static void *store(size_t row_count, const void *data, size_t bytes)
{
    if (row_count == MAX_ROW_COUNT || bytes > sizeof page.storage - page.used_bytes) {
        SET(&page.profile, more, true);
        return NULL;
    }
    void *copy = memcpy((char *)page.storage + page.used_bytes, data, bytes);
    page.used_bytes += round_up(bytes, sizeof *page.storage);
    return copy;
}

static void add_stacks(uint64_t after_id, uint64_t first_sequence)
{
    LARGE_TABLE static Tcm__Stack stacks[MAX_ROW_COUNT];
    static Tcm__Stack *pointers[MAX_ROW_COUNT];
    page.profile.stacks = pointers;
    struct stack_row row = {.id = after_id};
    while (sample_store_next_tagged(&row, first_sequence)) {
        size_t index = page.profile.n_stacks;
        uint64_t *frames = store(index, row.frames, row.depth * sizeof *row.frames);
        if (!frames)
            break;
        Tcm__Stack *stack = pointers[page.profile.n_stacks++] = &stacks[index];
        tcm__stack__init(stack);
        stack->frames = frames;
        stack->n_frames = row.depth;
        SET(stack, id, row.id);
        SET(stack, sample_count, row.sample_count);
        SET(stack, live_objects, estimate_round(row.live.objects));
        SET(stack, live_bytes, estimate_round(row.live.bytes));
        SET(stack, live_usable_bytes, estimate_round(row.live_usable_bytes));
        SET(stack, allocated_objects, estimate_round(row.allocated.objects));
        SET(stack, allocated_bytes, estimate_round(row.allocated.bytes));
    }
}

/* A new row with that path, or NULL if the page is full. */
static Tcm__Mapping *add_row(const char *path)
{
    LARGE_TABLE static Tcm__Mapping mappings[MAX_ROW_COUNT];
    static Tcm__Mapping *pointers[MAX_ROW_COUNT];
    size_t index = page.profile.n_mappings;
    char *stored_path = store(index, path, strlen(path) + 1);
    if (!stored_path)
        return NULL;
    page.profile.mappings = pointers;
    Tcm__Mapping *mapping = pointers[page.profile.n_mappings++] = &mappings[index];
    tcm__mapping__init(mapping);
    mapping->path = stored_path;
    return mapping;
}

static bool add_mapping(void *after_address, const char *text)
{
    struct maps_line line = maps_line_parse(text);
    if (line.start <= *(const uint64_t *)after_address || !line.is_executable)
        return true;
    Tcm__Mapping *mapping = add_row(line.path);
    if (!mapping)
        return false;
    SET(mapping, start, line.start);
    SET(mapping, end, line.end);
    SET(mapping, offset, line.offset);
    SET(mapping, inode, line.inode);
    return true;
}

static void add_modules(size_t first)
{
    for (size_t i = first; i < module_list_count; i++) {
        const struct ledger_module *module = &module_list[i];
        static const char room[LEDGER_BUILD_ID_TEXT_BYTES];
        char *build_id = store(page.profile.n_mappings, room, sizeof room);
        Tcm__Mapping *mapping = build_id ? add_row(module->path) : NULL;
        if (!mapping)
            return;
        ledger_describe_module(module, build_id, mapping);
    }
}

static void add_state(Tcm__Profile *profile)
{
    uint64_t stats[STAT_COUNT];
    census_stats(stats);
    struct sample_totals totals = sample_store_totals();
    struct sampling_rate rate = sampling_rate_now();
    SET(profile, interval_bytes, rate.interval_bytes);
    SET(profile, is_automatic, rate.is_automatic);
    SET(profile, next_sequence, totals.next_sequence);
    SET(profile, in_use_bytes,
        stats[STAT_IN_USE] - min_size(stats[STAT_IN_USE], totals.padding_bytes));
    SET(profile, unsampled_bytes, rate.unsampled_bytes);
    SET(profile, dropped_count, totals.dropped_count);
    SET(profile, stackless_count, totals.stackless_count);
}

Tcm__Profile *profile_page_for(const Tcm__ProfileRequest *request)
{
    tcm__profile__init(&page.profile);
    page.used_bytes = 0;
    uint64_t after_address = request->after_address;
    if (request->has_after_stack)
        add_stacks(request->after_stack, request->first_sequence);
    else if (request->has_after_address)
        os_each_mapping(add_mapping, &after_address);
    else if (request->has_first_module)
        add_modules(request->first_module);
    add_state(&page.profile);
    return &page.profile;
}
