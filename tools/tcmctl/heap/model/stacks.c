#include "tools/tcmctl/heap/model/stacks.h"

#include "proto/units.h"
#include "tools/tcmctl/heap/source/module.h"

/* Offsets into glibc's struct pthread on x86-64. Where it keeps the stack's bounds depends on the
 * version, so those are searched for. */
enum {
    RECORD_ALIGNMENT = 64,
    RECORD_TLS_TABLE = 8,
    RECORD_SELF = 16,
    RECORD_LIST = 704,
    RECORD_THREAD_ID = 720,
    RECORD_FLAGS = 776,
    RECORD_BOUNDS_FROM = 1024,
    RECORD_BYTES = 2304,
    FLAG_TERMINATED = 0x20,
    MAX_BYTES_ABOVE_RECORD = 64 * KIB,
};

static bool is_record(struct image *image, uint64_t address)
{
    return address && image_word(image, address) == address &&
           image_word(image, address + RECORD_SELF) == address;
}

/* A stack that the program supplied leaves glibc's lists when it is the program's again. */
static bool is_listed(struct image *image, uint64_t record)
{
    uint64_t node = record + RECORD_LIST;
    return image_word(image, image_word(image, node) + WORD_BYTES) == node &&
           image_word(image, image_word(image, node + WORD_BYTES)) == node;
}

/* The block's start, its size and its guard's size are three words in a row. */
static struct range read_bounds(struct image *image, uint64_t record)
{
    for (uint64_t at = record + RECORD_BOUNDS_FROM; at < record + RECORD_BYTES; at += WORD_BYTES) {
        uint64_t start = image_word(image, at), end = start + image_word(image, at + WORD_BYTES);
        uint64_t guard_bytes = image_word(image, at + 2 * WORD_BYTES);
        if (start > 0 && start < record && end > record && end - record < MAX_BYTES_ABOVE_RECORD &&
            guard_bytes < record - start)
            return (struct range){start + guard_bytes, end};
    }
    return (struct range){0};
}

static struct stack read_record(struct image *image, uint64_t record, uint64_t tls_bytes)
{
    return (struct stack){
        .range = read_bounds(image, record),
        .record = record,
        .tls = {record - MIN(tls_bytes, record), record + RECORD_BYTES},
        .own_id = (uint32_t)image_number(image, record + RECORD_THREAD_ID, 4),
    };
}

static struct stack stack_of_thread(struct image *image, const struct image_thread *thread,
                                    uint64_t tls_bytes)
{
    uint64_t record = thread->registers[REGISTER_FS_BASE];
    struct stack stack = is_record(image, record) ? read_record(image, record, tls_bytes)
                                                  : (struct stack){.own_id = thread->id};
    stack.thread = thread;
    const struct region *first = image_region_at(image, image->main_stack);
    if (stack.range.end == 0 && first && thread->id == image->pid)
        stack.range = (struct range){first->start, first->end};
    return stack;
}

struct search {
    struct stacks *stacks;
    struct image *image;
    uint64_t tls_bytes;
    struct word_map known;
};

static void search_range(struct search *search, struct range rest)
{
    struct image *image = search->image;
    for (struct piece piece; image_next_piece(image, &rest, &piece);)
        for (uint64_t at = 0; at + RECORD_ALIGNMENT <= piece.bytes; at += RECORD_ALIGNMENT) {
            uint64_t record = piece.start + at;
            if (load_word(piece.data + at) != record || !is_record(image, record) ||
                !is_listed(image, record) || !word_map_add(&search->known, record))
                continue;
            struct stack stack = read_record(image, record, search->tls_bytes);
            bool is_done = image_number(image, record + RECORD_FLAGS, 4) & FLAG_TERMINATED;
            /* The kernel clears the id when the thread is gone, and a join sets it to -1. */
            stack.state = (int32_t)stack.own_id > 0      ? STACK_LIVE
                          : stack.own_id != 0 || is_done ? STACK_CACHED
                                                         : STACK_UNJOINED;
            if (stack.range.end > 0)
                vector_push(search->stacks->all, stack);
        }
}

void stacks_find(struct stacks *stacks, struct image *image, struct range heap)
{
    struct search search = {.stacks = stacks, .image = image};
    vector_for_each(module, image->modules)
        search.tls_bytes += (*module)->tls_bytes;
    vector_for_each(thread, image->threads) {
        vector_push(stacks->all, stack_of_thread(image, thread, search.tls_bytes));
        word_map_add(&search.known, thread->registers[REGISTER_FS_BASE]);
    }
    vector_for_each(region, image->regions)
        if (region->is_written && !region->path &&
            !(range_contains(heap, region->start) && region->end <= heap.end))
            search_range(&search, (struct range){region->start, region->end});
    word_map_free(&search.known);
}

struct range stack_dead_part(const struct stack *stack)
{
    if (stack->state == STACK_CACHED)
        return stack->range;
    if (stack->state == STACK_UNJOINED)
        return (struct range){stack->range.start, stack->record};
    /* On a signal stack or in a coroutine, any part of its own stack may be in use. */
    uint64_t top = stack->thread ? stack->thread->registers[REGISTER_SP] : 0;
    return range_contains(stack->range, top) ? (struct range){stack->range.start, top}
                                             : (struct range){0};
}

uint64_t stack_tls_table_slot(const struct stack *stack)
{
    return stack->record + RECORD_TLS_TABLE;
}
