/* A mutex that spins briefly and then sleeps, so that a real-time waiter lets the holder run.
 * Zero is unlocked. Not recursive. Taking it is sequentially consistent.
 *
 * Locking is skipped while the caller is alone in the heap: in a process with one thread, and
 * between lock_begin_solo and lock_end_solo. So no thread may be created with a lock held. */
#pragma once

#include "libclient/os/compiler.h"

#include <sys/single_threaded.h>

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

void lock_wait(struct lock *lock);
void lock_wake(struct lock *lock);

static inline bool lock_is_needless(void)
{
    return __libc_single_threaded || lock_solo;
}

static inline bool lock_try(struct lock *lock)
{
    uint32_t expected = LOCK_FREE;
    if (!lock_is_needless() &&
        !atomic_compare_exchange_strong_explicit(&lock->state, &expected, LOCK_HELD,
                                                 memory_order_seq_cst, memory_order_relaxed))
        return false;
    add_relaxed(lock->taken_count, 1);
    return true;
}

static inline void lock_acquire(struct lock *lock)
{
    if (unlikely(!lock_try(lock)))
        lock_wait(lock);
}

/* Unlocks even if libc has come to think of the process as single-threaded, as after a fork. */
static inline void lock_reset(struct lock *lock)
{
    if (atomic_exchange_explicit(&lock->state, LOCK_FREE, memory_order_release) == LOCK_AWAITED)
        lock_wake(lock);
}

static inline void lock_release(struct lock *lock)
{
    if (!lock_is_needless())
        lock_reset(lock);
}

/* For the thread that has shut all others out around a fork: the program's own fork handlers may
 * then allocate without running into the locks that it holds. */
static inline void lock_begin_solo(void)
{
    lock_solo = true;
}

static inline void lock_end_solo(void)
{
    lock_solo = false;
}
