#include "libclient/heap/block_habits.h"

#include "libclient/heap/settings.h"
#include "libclient/os/memory.h"

static _Atomic size_t largest_freed_bytes; /* below a giant's size */
static _Atomic int64_t freed_ms;

/* The frees since the last allocation, and how long such a run may get before it is released. */
static _Atomic size_t run_bytes;
static _Atomic size_t kept_run_bytes = MIN_GIANT_BYTES;

static atomic_bool has_guessed; /* that some freed pages would not be missed */
static atomic_bool is_churning;

static _Atomic size_t freed_giant_bytes; /* the last, if it was dense */
static _Atomic unsigned comeback_count;

static bool keeps_for_ever(void)
{
    return settings_value(TUNABLE_RELEASE_DELAY_MS) < 0;
}

/* Under a limit, what we keep could make the program's own mmap fail. */
static bool may_keep_more(void)
{
    return !os_limits_address_space();
}

bool block_habits_is_novel(size_t bytes)
{
    return bytes > max_size(load_relaxed(largest_freed_bytes), MAX_OBJECT_BYTES) &&
           !keeps_for_ever();
}

static unsigned count_comeback(size_t bytes, bool is_prompt)
{
    size_t freed_bytes = atomic_exchange(&freed_giant_bytes, 0);
    bool comes_back = is_prompt && bytes >= freed_bytes - freed_bytes / 16 &&
                      bytes <= freed_bytes + freed_bytes / 16 && may_keep_more();
    /* One that has grown would not fit where the last was. */
    unsigned count = !comes_back ? 0 : bytes > freed_bytes ? 1 : load_relaxed(comeback_count) + 1;
    store_relaxed(comeback_count, count);
    return count;
}

/* True if a block has been freed only just now. Otherwise the program has paused. */
static bool note_call(int64_t now_ms)
{
    bool is_prompt = now_ms - load_relaxed(freed_ms) <= BLOCK_HABITS_COMEBACK_MS;
    if (!is_prompt && (load_relaxed(has_guessed) || load_relaxed(is_churning))) {
        store_relaxed(has_guessed, false);
        store_relaxed(is_churning, false);
    }
    return is_prompt;
}

void block_habits_note_new_pages(void)
{
    if (!load_relaxed(has_guessed) || load_relaxed(is_churning))
        return;
    bool may_keep = may_keep_more();
    store_relaxed(is_churning, may_keep);
    store_relaxed(has_guessed, may_keep);
}

bool block_habits_is_passing(size_t bytes)
{
    return block_habits_is_novel(bytes) && (bytes >= MIN_GIANT_BYTES || !load_relaxed(is_churning));
}

unsigned block_habits_note_allocation(size_t bytes, int64_t now_ms)
{
    if (bytes <= MAX_OBJECT_BYTES)
        return 0;
    bool is_prompt = note_call(now_ms);
    size_t kept_bytes = load_relaxed(kept_run_bytes);
    size_t ended_bytes = load_relaxed(run_bytes) ? atomic_exchange(&run_bytes, 0) : 0;
    if (ended_bytes > kept_bytes && is_prompt && may_keep_more())
        store_relaxed(kept_run_bytes, min_size(2 * kept_bytes, BLOCK_HABITS_MAX_KEPT_BYTES));
    else if (ended_bytes > 0 && !is_prompt)
        store_relaxed(kept_run_bytes, MIN_GIANT_BYTES);
    return bytes >= MIN_GIANT_BYTES ? count_comeback(bytes, is_prompt) : 0;
}

size_t block_habits_note_free(struct block_farewell block, int64_t now_ms)
{
    note_call(now_ms);
    if (block.bytes >= MIN_GIANT_BYTES) {
        store_relaxed(freed_giant_bytes, block.is_dense_giant ? block.bytes : 0);
        return block.is_novel ? block.bytes : 0;
    }
    if (block.bytes <= MAX_OBJECT_BYTES || keeps_for_ever())
        return 0;
    size_t largest_bytes = load_relaxed(largest_freed_bytes);
    if (block.bytes > largest_bytes)
        store_relaxed(largest_freed_bytes, block.bytes);

    size_t before_bytes = atomic_fetch_add(&run_bytes, block.bytes);
    size_t kept_bytes = max_size(load_relaxed(kept_run_bytes),
                                 2 * (load_relaxed(is_churning) ? MIN_GIANT_BYTES : largest_bytes));
    if (before_bytes + block.bytes > kept_bytes)
        return block.bytes + (before_bytes > kept_bytes ? 0 : before_bytes);
    bool is_being_replaced = before_bytes == 0 && largest_bytes > 0;
    if (!block.is_novel || load_relaxed(is_churning))
        return 0;
    store_relaxed(has_guessed, true);
    return is_being_replaced ? 0 : block.bytes;
}

void block_habits_note_time(int64_t now_ms)
{
    if (load_relaxed(freed_ms) != now_ms)
        store_relaxed(freed_ms, now_ms);
}

bool block_habits_is_churning(void)
{
    return load_relaxed(is_churning);
}
