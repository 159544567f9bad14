/* A mutex that spins briefly and then sleeps, so that a real-time waiter lets the holder run.
 * Zero is unlocked. Not recursive. Taking it is sequentially consistent.
 *
 * Locking is skipped while the caller is alone in the heap: in a process with one thread, and
 * between lock_begin_solo and lock_end_solo. So no thread may be created with a lock held. Each
 * thread counts its locks all the same, so that a signal handler can tell what it interrupted. */
#pragma once

#include "libclient/os/single_threaded.h"

enum lock_state {
    LOCK_FREE,
    LOCK_HELD,
    LOCK_AWAITED
};

struct lock {
    _Atomic uint32_t state;
    _Atomic uint64_t taken_count;
};

extern HIDDEN THREAD_LOCAL bool lock_solo;
/* Also the one that the thread is waiting for. */
extern HIDDEN THREAD_LOCAL unsigned lock_held_count;

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock);

static inline bool lock_is_needless(void)
{
    return os_is_single_threaded() || lock_solo;
}

/* For a caller that takes no lock itself, true means that it runs in a signal handler. */
static inline bool lock_is_held(void)
{
    return lock_held_count != 0;
}

static inline void lock_count(int change)
{
    atomic_signal_fence(memory_order_seq_cst);
    lock_held_count += (unsigned)change;
    atomic_signal_fence(memory_order_seq_cst);
}

static inline bool lock_take_if_free(struct lock *lock)
{
    uint32_t expected = LOCK_FREE;
    if (!lock_is_needless() &&
        !atomic_compare_exchange_strong_explicit(&lock->state, &expected, LOCK_HELD,
                                                 memory_order_seq_cst, memory_order_relaxed))
        return false;
    /* As one instruction: a load first would take a second page fault on a new page. */
    store_plain(lock->taken_count, load_plain(lock->taken_count) + 1);
    return true;
}

static inline bool lock_try(struct lock *lock)
{
    lock_count(1);
    if (likely(lock_take_if_free(lock)))
        return true;
    lock_count(-1);
    return false;
}

static inline void lock_acquire(struct lock *lock)
{
    lock_count(1);
    if (unlikely(!lock_take_if_free(lock)))
        lock_wait(lock);
}

/* Frees a lock, whoever holds it, for a thread that a fork has left behind. */
static inline void lock_reset(struct lock *lock)
{
    if (atomic_exchange_explicit(&lock->state, LOCK_FREE, memory_order_release) == LOCK_AWAITED)
        lock_wake(lock);
}

static inline void lock_release(struct lock *lock)
{
    if (!lock_is_needless())
        lock_reset(lock);
    lock_count(-1);
}

/* Unlocks even if libc has come to think of the process as single-threaded. */
static inline void lock_release_after_fork(struct lock *lock)
{
    lock_reset(lock);
    lock_count(-1);
}

/* For the thread that has shut all others out around a fork: the program's own fork handlers may
 * then allocate without running into the locks that it holds. */
void lock_begin_solo(void);
void lock_end_solo(void);

/* Sleeps if the word still has this value. It may wake early. */
void os_wait_on(_Atomic uint32_t *word, uint32_t value, int64_t timeout_us);
void os_wake_all(_Atomic uint32_t *word);
