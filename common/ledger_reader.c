#include "common/ledger_reader.h"

#include "common/basics.h"
#include "common/report.h"
#include "proto/ledger_message.h"
#include "proto/window.h"

#include <string.h>

enum {
    MAX_LEDGER_BYTES = WINDOW_MAX_BYTES - WINDOW_BYTES,
    MAX_MODULE_COUNT = 1024,
    MAX_DEPTH = 1024,
    MAX_STACK_OVERHEAD_BYTES = 72, /* on the wire, without its frames */
};

struct reading {
    struct arena *arena;
    struct ledger_wish wish;
    struct ledger_header header;
    enum ledger_mark growth_mark;
    Tcm__Picture *picture;
    Tcm__Stack *stackless;
};

static uint64_t bounded(uint64_t figure)
{
    return MIN(figure, REPORT_MAX_BYTES);
}

static bool is_whole(const struct ledger_row *row)
{
    return row->record.bytes >= sizeof *row && row->depth <= MAX_DEPTH &&
           row->depth <= (row->record.bytes - sizeof *row) / sizeof *row->frames &&
           row->id == ledger_stack_id(row->frames, row->depth);
}

static uint64_t *copy_frames(struct arena *arena, const struct ledger_row *row)
{
    return memcpy(ARENA_ARRAY(arena, uint64_t, row->depth), row->frames,
                  row->depth * sizeof *row->frames);
}

static const struct ledger_amount *amount_at(const struct reading *reading,
                                             const struct ledger_row *row, enum ledger_mark mark)
{
    return mark == LEDGER_NOW
               ? &row->live
               : ledger_amount_at(row, mark,
                                  ledger_epoch(&reading->header, mark, reading->wish.unix_ms));
}

static void add_to_stack(Tcm__Stack *sum, const Tcm__Stack *part)
{
    MESSAGE_SET(*sum, sample_count, bounded(sum->sample_count + part->sample_count));
    MESSAGE_SET(*sum, live_objects, bounded(sum->live_objects + part->live_objects));
    MESSAGE_SET(*sum, live_bytes, bounded(sum->live_bytes + part->live_bytes));
    MESSAGE_SET(*sum, live_usable_bytes, bounded(sum->live_usable_bytes + part->live_usable_bytes));
    MESSAGE_SET(*sum, grown_bytes, bounded(sum->grown_bytes + part->grown_bytes));
}

static void add_row(struct reading *reading, const struct ledger_row *row)
{
    const struct ledger_amount *amount = amount_at(reading, row, reading->wish.moment);
    if (amount->sample_count == 0)
        return;
    uint64_t earlier_bytes = amount_at(reading, row, reading->growth_mark)->bytes;
    Tcm__Stack figures = {
        .sample_count = bounded(amount->sample_count),
        .live_objects = bounded(amount->object_parts / (LEDGER_PARTS_PER_OBJECT / 2) + 1) / 2,
        .live_bytes = bounded(amount->bytes),
        .live_usable_bytes = bounded(amount->usable_bytes),
        .grown_bytes = bounded(amount->bytes - MIN(amount->bytes, earlier_bytes)),
    };
    Tcm__Stack *stack = reading->stackless;
    if (row->depth > 0) {
        Tcm__Profile *profile = reading->picture->profile;
        stack = profile->stacks[profile->n_stacks++] =
            ARENA_MESSAGE(reading->arena, Tcm__Stack, tcm__stack);
        MESSAGE_SET(*stack, id, row->id);
        stack->frames = copy_frames(reading->arena, row);
        stack->n_frames = row->depth;
    }
    add_to_stack(stack, &figures);
}

static void add_module(struct reading *reading, const struct ledger_module *module)
{
    Tcm__Profile *profile = reading->picture->profile;
    if (module->record.bytes < sizeof *module || profile->n_mappings == MAX_MODULE_COUNT ||
        module->start >= module->end || !memchr(module->path, '\0', sizeof module->path))
        return;
    Tcm__Mapping *mapping = profile->mappings[profile->n_mappings++] =
        ARENA_MESSAGE(reading->arena, Tcm__Mapping, tcm__mapping);
    ledger_describe_module(module, ARENA_ARRAY(reading->arena, char, LEDGER_BUILD_ID_TEXT_BYTES),
                           mapping);
    mapping->path = arena_string(reading->arena, module->path);
}

static void add_record(struct reading *reading, const struct ledger_record *record)
{
    const struct ledger_row *row = (const void *)record;
    if (record->kind == LEDGER_KIND_MODULE) {
        add_module(reading, (const void *)record);
    } else if (record->kind == LEDGER_KIND_ROW && is_whole(row)) {
        add_row(reading, row);
    } else if (record->kind == LEDGER_KIND_FAILURE && is_whole(row)) {
        reading->picture->failed_frames = copy_frames(reading->arena, row);
        reading->picture->n_failed_frames = row->depth;
    }
}

static int by_falling_bytes(const void *left, const void *right)
{
    return COMPARE((*(Tcm__Stack *const *)right)->live_bytes,
                   (*(Tcm__Stack *const *)left)->live_bytes);
}

static int by_id(const void *left, const void *right)
{
    return COMPARE((*(Tcm__Stack *const *)left)->id, (*(Tcm__Stack *const *)right)->id);
}

static void fit_stacks(struct reading *reading)
{
    Tcm__Profile *profile = reading->picture->profile;
    qsort(profile->stacks, profile->n_stacks, sizeof *profile->stacks, by_falling_bytes);
    size_t kept_count = 0, bytes = 0;
    for (size_t i = 0; i < profile->n_stacks; i++) {
        bytes += MAX_STACK_OVERHEAD_BYTES + profile->stacks[i]->n_frames * sizeof(uint64_t);
        if (bytes <= reading->wish.most_bytes)
            kept_count++;
        else
            add_to_stack(reading->stackless, profile->stacks[i]);
    }
    profile->n_stacks = kept_count;
    MESSAGE_SET(*profile, stackless_count, reading->stackless->sample_count);
    if (reading->stackless->sample_count > 0)
        profile->stacks[profile->n_stacks++] = reading->stackless;
    qsort(profile->stacks, profile->n_stacks, sizeof *profile->stacks, by_id);
}

static void describe_state(const struct reading *reading, uint64_t in_use_bytes)
{
    const struct ledger_header *header = &reading->header;
    Tcm__Profile *profile = reading->picture->profile;
    uint64_t sampled_bytes = 0;
    for (size_t i = 0; i < profile->n_stacks; i++)
        sampled_bytes += profile->stacks[i]->live_usable_bytes;
    in_use_bytes -= MIN(in_use_bytes, header->padding_bytes);
    MESSAGE_SET(*profile, in_use_bytes,
                bounded(reading->wish.moment == LEDGER_NOW ? in_use_bytes
                                                           : MAX(in_use_bytes, sampled_bytes)));
    MESSAGE_SET(*profile, interval_bytes, bounded(header->interval_bytes));
    MESSAGE_SET(*profile, is_automatic, header->is_automatic != 0);
    MESSAGE_SET(*profile, next_sequence, header->next_sequence);
    MESSAGE_SET(*profile, unsampled_bytes, bounded(header->unsampled_bytes));
    MESSAGE_SET(*profile, dropped_count, bounded(header->dropped_count));
}

/* Growth counts from the older of the two marks in time. */
static void choose_growth_mark(struct reading *reading)
{
    uint64_t now_ms = reading->wish.unix_ms, period = now_ms / LEDGER_PERIOD_MS;
    reading->growth_mark = period % 2 ? LEDGER_MARK_EVEN : LEDGER_MARK_ODD;
    uint64_t since_ms = MAX((period - 1) * LEDGER_PERIOD_MS, reading->header.begun_ms);
    MESSAGE_SET(*reading->picture, growth_ms, now_ms - MIN(since_ms, now_ms));
}

/* It does not map the file, since a look at a hole would then fill it, at our expense. */
void ledger_read(int fd, struct ledger_wish wish, uint64_t in_use_bytes, struct arena *arena,
                 Tcm__Picture *picture)
{
    struct reading reading = {arena, wish, .picture = picture};
    struct ledger_header *header = &reading.header;
    if (pread(fd, header, sizeof *header, WINDOW_BYTES) != sizeof *header ||
        header->version != LEDGER_VERSION || header->used_bytes > MAX_LEDGER_BYTES)
        return;
    CLEANUP(cleanup_free) char *copy = must(malloc(header->used_bytes + 1));
    ssize_t read_bytes = pread(fd, copy, header->used_bytes, WINDOW_BYTES);
    size_t end = (size_t)MAX(read_bytes, 0);

    Tcm__Profile *profile = picture->profile = ARENA_MESSAGE(arena, Tcm__Profile, tcm__profile);
    profile->stacks = ARENA_ARRAY(arena, Tcm__Stack *, end / sizeof(struct ledger_row) + 1);
    profile->mappings = ARENA_ARRAY(arena, Tcm__Mapping *, end / sizeof(struct ledger_module));
    reading.stackless = ARENA_MESSAGE(arena, Tcm__Stack, tcm__stack);
    MESSAGE_SET(*reading.stackless, id, LEDGER_STACKLESS_ID);
    choose_growth_mark(&reading);
    for (size_t at = LEDGER_UNIT_BYTES; at + LEDGER_UNIT_BYTES <= end;) {
        const struct ledger_record *record = (const void *)(copy + at);
        if (record->bytes == 0 || record->bytes % LEDGER_UNIT_BYTES || record->bytes > end - at)
            break;
        add_record(&reading, record);
        at += record->bytes;
    }
    fit_stacks(&reading);
    describe_state(&reading, in_use_bytes);
}
