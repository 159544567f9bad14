#include "libclient/profile/sample_store.h"

#include "libclient/heap/cache_registry.h"
#include "libclient/heap/footprint.h"
#include "libclient/profile/backtrace.h"
#include "libclient/profile/hash.h"
#include "libclient/profile/module_list.h"
#include "libclient/profile/sampling_rate.h"

#include <string.h>

#define MAX_STACK_BYTES MEBIBYTES(32)
#define MIN_PADDING_LIMIT_BYTES MEBIBYTES(64)
enum {
    MAX_LIVE_COUNT = 1 << 20,
    BUCKET_SHIFT = 13,
    BUCKET_COUNT = 1 << BUCKET_SHIFT,
    /* Stacks come in records of 256, 512, 1024 and 2048 bytes. */
    SMALLEST_STACK_SHIFT = 8,
    STACK_POOL_COUNT = 4,
    TAG_HASH_BITS = 12,
    SAMPLES_PER_SWEEP = 16384,
    /* How many new stacks and rows bring a tidying, which walks all stacks. */
    MIN_UNTIDY_COUNT = 64,
    MAX_UNTIDY_COUNT = 1024,
};

_Static_assert(sizeof(struct call_stack) + MAX_STACK_DEPTH * sizeof(uintptr_t) <=
                   1 << (SMALLEST_STACK_SHIFT + STACK_POOL_COUNT - 1),
               "the deepest stack fits the largest record");

static struct lock lock;
static struct sample_totals totals;
static atomic_bool is_full;
static uint64_t next_sweep_sequence;
static ptrdiff_t additions_until_tidying = MIN_UNTIDY_COUNT;
static struct object_pool samples;
static struct object_pool stack_pools[STACK_POOL_COUNT];
static struct call_stack stackless;
/* By the top bits of the hash, and each chain in rising order: a hash then serves as a cursor. */
LARGE_TABLE static struct call_stack *buckets[BUCKET_COUNT];

static size_t bucket_of(uint64_t hash)
{
    return hash >> (64 - BUCKET_SHIFT);
}

/* The link to the first stack of its bucket that has this hash or a higher one. */
static struct call_stack **place_of(uint64_t hash)
{
    struct call_stack **link = &buckets[bucket_of(hash)];
    while (*link && (*link)->hash < hash)
        link = &(*link)->next;
    return link;
}

static struct object_pool *pool_for(size_t depth)
{
    size_t bytes = sizeof(struct call_stack) + depth * sizeof(uintptr_t);
    size_t shift = max_size(highest_bit(bytes - 1) + 1, SMALLEST_STACK_SHIFT);
    struct object_pool *pool = &stack_pools[shift - SMALLEST_STACK_SHIFT];
    pool->record_bytes = (size_t)1 << shift;
    return pool;
}

static void add_estimate(struct estimate *sum, double weight, size_t bytes)
{
    sum->objects += weight;
    sum->bytes += weight * (double)bytes;
}

static bool give_up_row(struct call_stack *stack)
{
    if (stack->row && ledger_writer_is_open() && !ledger_writer_give_row(stack->row, stack->depth))
        return false;
    stack->row = 0;
    return true;
}

/* Frees the rows of the stacks that have nothing live, and if asked to, forgets those stacks.
 * Returns how many it forgot. */
static size_t sweep(bool forgets)
{
    size_t kept_count = 0, forgotten_count = 0;
    for (size_t bucket = 0; bucket < BUCKET_COUNT; bucket++) {
        for (struct call_stack **link = &buckets[bucket], *stack; (stack = *link);) {
            if (stack->newest || !give_up_row(stack) || !forgets) {
                link = &stack->next;
                kept_count++;
                continue;
            }
            *link = stack->next;
            stackless.allocated.objects += stack->allocated.objects;
            stackless.allocated.bytes += stack->allocated.bytes;
            forgotten_count++;
            object_pool_give(pool_for(stack->depth), stack);
        }
    }
    additions_until_tidying =
        (ptrdiff_t)clamp_size(kept_count / 2, MIN_UNTIDY_COUNT, MAX_UNTIDY_COUNT);
    return forgotten_count;
}

static struct call_stack *new_stack(size_t depth)
{
    size_t used_bytes = 0;
    for (size_t i = 0; i < STACK_POOL_COUNT; i++)
        used_bytes += load_relaxed(stack_pools[i].touched_bytes);
    struct object_pool *pool = pool_for(depth);
    bool may_grow = used_bytes < MAX_STACK_BYTES;
    if (!may_grow && !pool->free_records && totals.next_sequence >= next_sweep_sequence) {
        next_sweep_sequence = totals.next_sequence + SAMPLES_PER_SWEEP;
        totals.stackless_count += sweep(true);
    }
    return may_grow || pool->free_records ? object_pool_take(pool) : NULL;
}

static uintptr_t untagged(uintptr_t frame)
{
    return frame % ((uintptr_t)1 << LEDGER_TAG_SHIFT);
}

/* Stacks that differ only in their tags differ only in the low bits, and so are neighbours. */
static uint64_t hash_of(const uintptr_t frames[], size_t depth)
{
    uint64_t hash = depth, tags = 0;
    for (size_t i = 0; i < depth; i++) {
        hash = hash_add(hash, untagged(frames[i]));
        tags = tags * 131 + (frames[i] >> LEDGER_TAG_SHIFT);
    }
    return hash << TAG_HASH_BITS | 1 << (TAG_HASH_BITS - 1) | tags % (1 << (TAG_HASH_BITS - 1));
}

/* Stacks with equal 64-bit hashes are taken to be equal. */
static struct call_stack *find_or_add(const uintptr_t frames[], size_t depth)
{
    uint64_t hash = hash_of(frames, depth);
    struct call_stack *stack = *place_of(hash);
    if (stack && stack->hash == hash)
        return stack;
    if (depth == 0 || !(stack = new_stack(depth))) {
        totals.stackless_count++;
        return &stackless;
    }
    struct call_stack **link = place_of(hash);
    *stack = (struct call_stack){.next = *link, .hash = hash, .depth = (uint32_t)depth};
    memcpy(stack->frames, frames, depth * sizeof *frames);
    *link = stack;
    additions_until_tidying--;
    return stack;
}

static uint32_t row_of(struct call_stack *stack)
{
    if (!stack->row) {
        stack->row = ledger_writer_take_row(stack->frames, stack->depth);
        additions_until_tidying--;
    }
    return stack->row;
}

static void carry_over(struct call_stack *stack)
{
    stack->row = 0;
    for (const struct sample *sample = stack->newest; sample; sample = sample->older)
        ledger_writer_carry_over(row_of(stack), sample);
}

/* False if there can be no ledger now. Once it has been opened, it holds every live sample. */
static bool open_ledger(void)
{
    if (ledger_writer_is_open())
        return true;
    if (!ledger_writer_open())
        return false;
    carry_over(&stackless);
    for (size_t bucket = 0; bucket < BUCKET_COUNT; bucket++)
        for (struct call_stack *stack = buckets[bucket]; stack; stack = stack->next)
            carry_over(stack);
    return true;
}

static void update_is_full(void)
{
    size_t limit_bytes = MIN_PADDING_LIMIT_BYTES + footprint_bytes() / 4;
    bool full = totals.live_count >= MAX_LIVE_COUNT || totals.padding_bytes > limit_bytes;
    store_relaxed(is_full, full);
}

bool sample_store_has_room(void)
{
    return !load_relaxed(is_full);
}

static void track(struct span *block, const struct sample *taken, struct call_stack *stack)
{
    samples.record_bytes = sizeof(struct sample);
    struct sample *sample =
        block && totals.live_count < MAX_LIVE_COUNT ? object_pool_take(&samples) : NULL;
    if (!sample) {
        totals.dropped_count++;
        return;
    }
    *sample = *taken;
    sample->stack = stack;
    sample->sequence = totals.next_sequence;
    sample->newer = NULL;
    sample->older = stack->newest;
    if (sample->older)
        sample->older->newer = sample;
    stack->newest = sample;
    block->sample = sample;

    if (ledger_writer_is_open())
        ledger_writer_add(row_of(stack), sample);
    totals.live_count++;
    totals.live_bytes += sample->weight * (double)sample->requested_bytes;
    totals.padding_bytes += span_bytes(block) - sample->usable_bytes;
}

static struct thread_cache *lock_to_change(void)
{
    struct thread_cache *cache = cache_registry_enter();
    lock_acquire(&lock);
    return cache;
}

static void unlock_after_change(struct thread_cache *cache)
{
    update_is_full();
    if (ledger_writer_is_open())
        ledger_writer_show(&totals);
    lock_release(&lock);
    cache_registry_leave(cache);
}

/* In a crowd, those that wait for the lock may have borrowed every buffer. */
static uintptr_t *prepare_frames(uintptr_t *frames, size_t *depth)
{
    LARGE_TABLE static uintptr_t buffer[MAX_STACK_DEPTH];
    struct backtrace stack =
        frames ? (struct backtrace){frames, .depth = *depth} : backtrace_take_into(buffer);
    module_list_tag(stack.frames, stack.depth);
    *depth = stack.depth;
    return stack.frames;
}

void sample_store_add(struct span *block, const struct sample *taken, uintptr_t frames[],
                      size_t depth)
{
    struct thread_cache *cache = lock_to_change();
    frames = prepare_frames(frames, &depth);
    open_ledger();
    /* Sampling that nobody has asked for keeps only what is live, and so stays small. */
    if (additions_until_tidying <= 0)
        sweep(sampling_rate_regime() == SAMPLING_RATE_AUTOMATIC);
    struct call_stack *stack = find_or_add(frames, depth);
    add_estimate(&stack->allocated, taken->weight, taken->requested_bytes);
    totals.allocated_bytes += taken->weight * (double)taken->requested_bytes;
    track(block, taken, stack);
    totals.next_sequence++;
    unlock_after_change(cache);
}

void sample_store_remove(struct sample *sample, size_t block_bytes)
{
    struct thread_cache *cache = lock_to_change();
    *(sample->newer ? &sample->newer->older : &sample->stack->newest) = sample->older;
    if (sample->older)
        sample->older->newer = sample->newer;
    if (ledger_writer_is_open())
        ledger_writer_remove(row_of(sample->stack), sample);
    totals.live_count--;
    totals.live_bytes -= sample->weight * (double)sample->requested_bytes;
    totals.padding_bytes -= block_bytes - sample->usable_bytes;
    object_pool_give(&samples, sample);
    unlock_after_change(cache);
}

void sample_store_mark_failure(uintptr_t frames[], size_t depth)
{
    struct thread_cache *cache = lock_to_change();
    frames = prepare_frames(frames, &depth);
    if (open_ledger())
        ledger_writer_mark_failure(frames, depth);
    unlock_after_change(cache);
}

/* Readers do without a thread cache: the agent has none. */
static void lock_to_read(void)
{
    lock_acquire(&cache_registry.lock);
    lock_acquire(&lock);
}

static void unlock_after_reading(void)
{
    lock_release(&lock);
    lock_release(&cache_registry.lock);
}

void sample_store_move_ledger(struct ledger_anchor *anchor, struct window *window,
                              size_t file_bytes)
{
    lock_to_read();
    ledger_writer_move_to(anchor, window, file_bytes);
    if (totals.live_count > 0 && open_ledger())
        ledger_writer_show(&totals);
    unlock_after_reading();
}

struct sample_totals sample_store_totals(void)
{
    lock_to_read();
    struct sample_totals copy = totals;
    unlock_after_reading();
    return copy;
}

static struct call_stack *stack_after(uint64_t id)
{
    if (id < LEDGER_STACKLESS_ID && totals.stackless_count > 0)
        return &stackless;
    if (id == UINT64_MAX)
        return NULL;
    struct call_stack *stack = *place_of(id + 1);
    for (size_t bucket = bucket_of(id + 1) + 1; !stack && bucket < BUCKET_COUNT; bucket++)
        stack = buckets[bucket];
    return stack;
}

static void add_to_row(struct stack_row *row, const struct call_stack *stack,
                       uint64_t first_sequence)
{
    row->id = stack == &stackless ? LEDGER_STACKLESS_ID : stack->hash;
    row->allocated.objects += stack->allocated.objects;
    row->allocated.bytes += stack->allocated.bytes;
    for (const struct sample *sample = stack->newest; sample && sample->sequence >= first_sequence;
         sample = sample->older) {
        row->sample_count++;
        row->sampled_bytes += sample->requested_bytes;
        row->live_usable_bytes += sample->weight * (double)sample->usable_bytes;
        add_estimate(&row->live, sample->weight, sample->requested_bytes);
    }
}

static bool next_row(struct stack_row *row, uint64_t first_sequence, bool keeps_tags)
{
    lock_to_read();
    const struct call_stack *stack = stack_after(row->id);
    if (stack) {
        memset(row, 0, offsetof(struct stack_row, frames));
        for (; row->depth < stack->depth; row->depth++)
            row->frames[row->depth] =
                keeps_tags ? stack->frames[row->depth] : untagged(stack->frames[row->depth]);
        const struct call_stack *twin = stack;
        do
            add_to_row(row, twin, first_sequence);
        while (!keeps_tags && (twin = twin->next) &&
               (twin->hash ^ stack->hash) >> TAG_HASH_BITS == 0);
    }
    unlock_after_reading();
    return stack != NULL;
}

bool sample_store_next(struct stack_row *row, uint64_t first_sequence)
{
    return next_row(row, first_sequence, false);
}

bool sample_store_next_tagged(struct stack_row *row, uint64_t first_sequence)
{
    return next_row(row, first_sequence, true);
}

void sample_store_reset_allocated(void)
{
    lock_to_read();
    stackless.allocated = (struct estimate){0};
    for (size_t bucket = 0; bucket < BUCKET_COUNT; bucket++)
        for (struct call_stack *stack = buckets[bucket]; stack; stack = stack->next)
            stack->allocated = (struct estimate){0};
    unlock_after_reading();
}
