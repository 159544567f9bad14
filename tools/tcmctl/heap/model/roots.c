#include "tools/tcmctl/heap/model/roots.h"

enum {
    /* A leaf function may keep values this far below the stack pointer. */
    RED_ZONE_BYTES = 128,
    MAX_ALLOCATOR_FRAME_BYTES = 8192,
};

struct ranges {
    VECTOR(struct range) all;
};

bool roots_is_agent(const struct inventory *inventory, const struct stack *stack)
{
    return stack->state == STACK_LIVE && stack->own_id != 0 &&
           stack->own_id == global_read(inventory->image, &inventory->descriptor->agent_thread_id);
}

/* The vector registers keep whatever memcpy last moved, such as a batch of the allocator's. No call
 * preserves them, so for a thread that has called its way into the kernel they mean nothing. */
static void scan_registers(const struct scan *scan, const struct image_thread *thread,
                           struct register_place *place)
{
    static const char *const names[] = {"r15",
                                        "r14",
                                        "r13",
                                        "r12",
                                        "rbp",
                                        "rbx",
                                        "r11",
                                        "r10",
                                        "r9",
                                        "r8",
                                        "rax",
                                        "rcx",
                                        "rdx",
                                        "rsi",
                                        "rdi",
                                        [REGISTER_SP] = "rsp",
                                        [REGISTER_FS_BASE] = "fs_base",
                                        "gs_base"};
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++) {
        *place = (struct register_place){thread, names[i]};
        if (names[i])
            scan_register(scan, thread->registers[i], false);
    }
    if ((int64_t)thread->registers[REGISTER_SYSTEM_CALL] >= 0)
        return;
    place->name = "vector";
    for (size_t i = 0; i < thread->vector_word_count; i++)
        scan_register(scan, thread->vector_words[i], true);
}

static void scan_span_record(const struct scan *scan, uint64_t record)
{
    const struct inventory *inventory = scan->inventory;
    uint64_t start = field_read(inventory->image, record, &inventory->descriptor->span_start);
    const struct heap_span *span = inventory_span_at(inventory, start);
    if (span && span->record == record && span->kind == SPAN_KIND_BLOCK)
        scan_register(scan, start, true);
}

/* While malloc makes a block or free ends one, the thread may know it only by its span's record. */
static void scan_blocks_in_hand(const struct scan *scan, const struct image_thread *thread,
                                struct register_place *place)
{
    if (!scan->inventory->is_busy && (int64_t)thread->registers[REGISTER_SYSTEM_CALL] >= 0)
        return;
    *place = (struct register_place){thread, "allocator's"};
    for (size_t i = 0; i < REGISTER_COUNT; i++)
        scan_span_record(scan, thread->registers[i]);
    uint64_t top = thread->registers[REGISTER_SP] - RED_ZONE_BYTES;
    for (uint64_t offset = 0; offset < MAX_ALLOCATOR_FRAME_BYTES; offset += WORD_BYTES)
        scan_span_record(scan, image_word(scan->inventory->image, top + offset));
}

/* Scans the roots that lie in what it excludes. */
static void exclude_stack(const struct scan *scan, const struct stack *stack,
                          struct register_place *place, struct ranges *excluded)
{
    struct range dead = stack_dead_part(stack);
    if (roots_is_agent(scan->inventory, stack) && stack->range.end > 0) {
        dead = (struct range){stack->range.start, stack->tls.start};
    } else if (stack->thread) {
        scan_registers(scan, stack->thread, place);
        scan_blocks_in_hand(scan, stack->thread, place);
        if (dead.end > RED_ZONE_BYTES)
            scan_range(scan, (struct range){dead.end - RED_ZONE_BYTES, dead.end}, UINT64_MAX);
    } else if (stack->state == STACK_CACHED) {
        uint64_t slot = stack_tls_table_slot(stack);
        scan_range(scan, (struct range){slot, slot + WORD_BYTES}, 0);
    }
    vector_push(excluded->all, dead);
}

static void exclude_allocator(const struct inventory *inventory, struct ranges *excluded)
{
    const struct descriptor *layout = inventory->descriptor;
    vector_push(excluded->all,
                (struct range){layout->variables_start.value, layout->variables_end.value});
    vector_for_each(range, inventory->own_ranges)
        vector_push(excluded->all, *range);
    vector_for_each(span, inventory->spans) {
        struct range *last =
            span > inventory->spans.items ? &excluded->all.items[excluded->all.count - 1] : NULL;
        if (last && last->end == span->start)
            last->end = span->end;
        else
            vector_push(excluded->all, (struct range){span->start, span->end});
    }
}

void roots_scan(const struct scan *scan, const struct stacks *stacks, struct register_place *place)
{
    struct ranges excluded = {0};
    exclude_allocator(scan->inventory, &excluded);
    vector_for_each(stack, stacks->all)
        exclude_stack(scan, stack, place, &excluded);
    vector_push(excluded.all, (struct range){UINT64_MAX, UINT64_MAX});
    vector_sort_by_key(excluded.all);

    const struct range *next = excluded.all.items;
    uint64_t start = 0;
    vector_for_each(region, scan->inventory->image->regions) {
        for (start = MAX(start, region->start); region->is_written && start < region->end;) {
            if (next->start <= start) {
                start = MAX(start, next->end);
                next++;
            } else {
                uint64_t end = MIN(next->start, region->end);
                scan_range(scan, (struct range){start, end}, 0);
                start = end;
            }
        }
    }
    free(excluded.all.items);
}
