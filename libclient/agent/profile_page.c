#include "libclient/agent/profile_page.h"

#include "libclient/agent/report.h"
#include "libclient/heap/census.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/file.h"
#include "libclient/profile/sample_store.h"
#include "proto/framing.h"

#include <stdlib.h>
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
    while (sample_store_next(&row, first_sequence)) {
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

static const char *after_field(const char *line)
{
    line += strcspn(line, " ");
    return line + strspn(line, " ");
}

/* A line reads: START-END PERMISSIONS OFFSET DEVICE INODE PATH */
static bool add_mapping(void *after_address, const char *line)
{
    LARGE_TABLE static Tcm__Mapping mappings[MAX_ROW_COUNT];
    static Tcm__Mapping *pointers[MAX_ROW_COUNT];
    char *dash;
    uint64_t start = strtoull(line, &dash, 16);
    const char *permissions = after_field(line);
    if (start <= *(const uint64_t *)after_address || strcspn(permissions, "x ") != 2)
        return true;
    const char *offset = after_field(permissions);
    const char *inode = after_field(after_field(offset));
    const char *path = after_field(inode);

    size_t index = page.profile.n_mappings;
    char *stored_path = store(index, path, strlen(path) + 1);
    if (!stored_path)
        return false;
    page.profile.mappings = pointers;
    Tcm__Mapping *mapping = pointers[page.profile.n_mappings++] = &mappings[index];
    tcm__mapping__init(mapping);
    mapping->path = stored_path;
    SET(mapping, start, start);
    SET(mapping, end, strtoull(dash + 1, NULL, 16));
    SET(mapping, offset, strtoull(offset, NULL, 16));
    SET(mapping, inode, strtoull(inode, NULL, 10));
    return true;
}

static void add_state(Tcm__Profile *profile)
{
    uint64_t stats[STAT_COUNT];
    census_stats(stats);
    struct sample_totals totals = sample_store_totals();
    SET(profile, interval_bytes, settings_size(TUNABLE_SAMPLE_INTERVAL_BYTES));
    SET(profile, next_sequence, totals.next_sequence);
    SET(profile, in_use_bytes,
        stats[STAT_IN_USE] - min_size(stats[STAT_IN_USE], totals.padding_bytes));
    SET(profile, unsampled_bytes, load_relaxed(housekeeping_unsampled_bytes));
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
    add_state(&page.profile);
    return &page.profile;
}
