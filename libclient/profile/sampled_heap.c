#include "libclient/profile/sampled_heap.h"

#include "libclient/os/process.h"
#include "libclient/os/program_path.h"
#include "libclient/profile/backtrace.h"
#include "libclient/profile/hash.h"
#include "libclient/profile/sample_store.h"
#include "libclient/profile/sampler.h"
#include "libclient/profile/sampling_rate.h"

/* Even with sampling off, an allowance ends, so that a thread whose cache serves it completely
 * still looks for orders. It is long only while the thread gets through it quickly. */
#define MIN_ALLOWANCE_BYTES KIBIBYTES(16)
#define MAX_ALLOWANCE_BYTES MEBIBYTES(8)
enum {
    BRISK_ALLOWANCE_MS = 50
};

static THREAD_LOCAL struct sampler own_sampler;
static THREAD_LOCAL size_t own_regime;
static THREAD_LOCAL struct {
    size_t bytes;
    int64_t granted_ms;
} pace;
static _Atomic(void (*)(void)) sample_observer;

static size_t next_allowance_bytes(int64_t now_ms)
{
    size_t wanted_bytes = now_ms - pace.granted_ms < BRISK_ALLOWANCE_MS ? 2 * pace.bytes : 0;
    pace.granted_ms = now_ms;
    return pace.bytes = clamp_size(wanted_bytes, MIN_ALLOWANCE_BYTES, MAX_ALLOWANCE_BYTES);
}

static NOINLINE double renew_allowance(size_t bytes)
{
    static _Atomic uint64_t thread_count;
    os_program_path_note();
    int64_t now_ms = os_now_ms();
    size_t interval = sampling_rate_follow_heap(bytes, now_ms);
    size_t regime = sampling_rate_regime();
    size_t allowance_bytes = next_allowance_bytes(now_ms);
    double weight = 0;
    if (this_thread.allowance_bytes < 0 || interval == 0 || regime != own_regime)
        own_sampler.interval_bytes = 0;
    else
        own_sampler.unsampled_bytes += (size_t)this_thread.allowance_bytes;
    own_regime = regime;
    if (interval == 0) {
        allowance_bytes = min_size(allowance_bytes, sampling_rate_leeway_bytes());
    } else {
        if (unlikely(!own_sampler.random))
            own_sampler.random =
                hash_add(hash_add((uintptr_t)&own_sampler, (uint64_t)now_ms), ++thread_count);
        /* A new automatic interval begins after this allocation, whose sample may be due. */
        weight = sampler_choose(&own_sampler, own_sampler.interval_bytes ?: interval, bytes);
        sampler_choose(&own_sampler, interval, 0);
        allowance_bytes = min_size(allowance_bytes, own_sampler.unsampled_bytes);
        own_sampler.unsampled_bytes -= allowance_bytes;
    }
    this_thread.allowance_bytes = (ptrdiff_t)allowance_bytes;
    return weight;
}

/* Counts an allocation. Returns 0, or the weight of the sample to take. */
static ALWAYS_INLINE double choose(size_t bytes)
{
    if (unlikely(bytes >= MAX_BLOCK_BYTES))
        return 0;
    return own_regime == sampling_rate_regime() && heap_try_spend(bytes) ? 0
                                                                         : renew_allowance(bytes);
}

static ALWAYS_INLINE void *allocate_unsampled(size_t alignment, size_t bytes, bool zeroed)
{
    if (alignment)
        return heap_allocate_aligned(alignment, bytes);
    return zeroed ? heap_allocate_zeroed(bytes) : heap_allocate(bytes);
}

static size_t object_bytes_for(size_t alignment, size_t bytes)
{
    return heap_aligned_object_bytes(max_size(alignment, MIN_ALIGNMENT), bytes);
}

size_t sampled_heap_rounded_bytes(size_t alignment, size_t bytes)
{
    size_t object_bytes = object_bytes_for(alignment, bytes);
    if (object_bytes <= MAX_OBJECT_BYTES)
        return size_class_bytes(size_class_of(object_bytes));
    return bytes < MAX_BLOCK_BYTES ? max_size(pages_for(bytes), 1) << PAGE_SHIFT : 0;
}

static NOINLINE void record(void *allocation, size_t bytes, size_t usable_bytes, double weight)
{
    struct backtrace stack = backtrace_take();
    struct sample taken = {
        .requested_bytes = bytes, .usable_bytes = usable_bytes, .weight = weight};
    sample_store_add(block_at((uintptr_t)allocation), &taken, stack.frames, stack.depth);
    backtrace_give(&stack);
    sampling_rate_count_sample(os_now_ms());

    void (*observer)(void) = sample_observer;
    if (observer)
        observer();
}

/* The stack goes first, since tcmd reads it once it sees the count. */
static NOINLINE void *fail(size_t bytes)
{
    sampling_rate_reconsider();
    if (sampling_rate_is_allowed()) {
        struct backtrace stack = backtrace_take();
        sample_store_mark_failure(stack.frames, stack.depth);
        backtrace_give(&stack);
    }
    ledger_writer_count_failure(bytes);
    return NULL;
}

static NOINLINE void *allocate_sampled(size_t alignment, size_t bytes, bool zeroed, double weight)
{
    size_t usable_bytes = sampled_heap_rounded_bytes(alignment, bytes);
    bool needs_padding = object_bytes_for(alignment, bytes) <= MAX_OBJECT_BYTES;
    struct span *block =
        needs_padding && sample_store_has_room() ? heap_attempt_block(0, usable_bytes) : NULL;
    void *allocation = block ? (void *)block->start : allocate_unsampled(alignment, bytes, zeroed);
    if (block && zeroed)
        zeros_clear(allocation, min_size(span_dirty_bytes(block), bytes));
    if (allocation)
        record(allocation, bytes, usable_bytes, weight);
    return allocation;
}

void *sampled_heap_allocate(size_t alignment, size_t bytes, bool zeroed)
{
    double weight = choose(bytes);
    void *allocation = likely(weight == 0) ? allocate_unsampled(alignment, bytes, zeroed)
                                           : allocate_sampled(alignment, bytes, zeroed, weight);
    return likely(allocation) ? allocation : fail(bytes);
}

static struct span *sampled_block_at(const void *pointer)
{
    /* A thread that has never sampled may free what another has, so this cannot be skipped. */
    struct span *block = (uintptr_t)pointer % PAGE_BYTES ? NULL : block_at((uintptr_t)pointer);
    return block && block->sample ? block : NULL;
}

void sampled_heap_free(void *pointer)
{
    struct span *block = sampled_block_at(pointer);
    if (unlikely(block)) {
        struct sample *sample = block->sample;
        block->sample = NULL;
        sample_store_remove(sample, span_bytes(block));
    }
    heap_free(pointer);
}

size_t sampled_heap_usable_bytes(const void *pointer)
{
    const struct span *block = sampled_block_at(pointer);
    return block ? ((const struct sample *)block->sample)->usable_bytes
                 : heap_usable_bytes(pointer);
}

__attribute__((nonnull(2))) static void *move_to(void *moved, void *pointer, size_t bytes)
{
    if (moved) {
        heap_copy(moved, pointer, min_size(sampled_heap_usable_bytes(pointer), bytes));
        if (!heap_try_free(pointer))
            sampled_heap_free(pointer);
    }
    return moved;
}

/* The result has no sample. */
static void *resize(void *pointer, size_t bytes)
{
    struct span *block = sampled_block_at(pointer);
    if (likely(!block))
        return heap_reallocate(pointer, bytes);
    if (bytes <= HEAP_MAX_MOVED_OBJECT_BYTES)
        return move_to(heap_allocate(bytes), pointer, bytes);

    struct sample *sample = block->sample;
    size_t block_bytes = span_bytes(block);
    block->sample = NULL;
    void *resized = heap_reallocate(pointer, bytes);
    if (resized)
        sample_store_remove(sample, block_bytes);
    else
        block->sample = sample;
    return resized;
}

static NOINLINE void *reallocate_sampled(void *pointer, size_t bytes, double weight)
{
    if (bytes <= (block_at((uintptr_t)pointer) ? HEAP_MAX_MOVED_OBJECT_BYTES : MAX_OBJECT_BYTES))
        return move_to(allocate_sampled(0, bytes, false, weight), pointer, bytes);

    void *resized = resize(pointer, bytes);
    if (resized)
        record(resized, bytes, heap_usable_bytes(resized), weight);
    return resized;
}

void *sampled_heap_reallocate(void *pointer, size_t bytes)
{
    /* A buffer that is appended to would be sampled, and moved, at nearly every call. So sampling
     * that nobody has asked for passes over a realloc that fits, unless it may trim a block. */
    bool fits = sampling_rate_regime() == SAMPLING_RATE_AUTOMATIC &&
                heap_still_fits(sampled_heap_usable_bytes(pointer), bytes);
    const struct span *block = fits ? sampled_block_at(pointer) : NULL;
    if (block && (bytes <= HEAP_MAX_MOVED_OBJECT_BYTES ||
                  bytes >= ((const struct sample *)block->sample)->requested_bytes))
        return pointer;
    /* Even then it is counted, or a sample that falls on it would go to the next allocation. */
    double weight = choose(bytes);
    if (fits && !block)
        weight = 0;
    void *resized =
        likely(weight == 0) ? resize(pointer, bytes) : reallocate_sampled(pointer, bytes, weight);
    if (likely(resized))
        return resized;
    /* To shrink never fails, even where a sample would have had it move. */
    return bytes <= sampled_heap_usable_bytes(pointer) ? pointer : fail(bytes);
}

void sampled_heap_observe(void (*observer)(void))
{
    sample_observer = observer;
}
