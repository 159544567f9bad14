#include "libclient/os/lock.h"

#include "libclient/os/futex.h"

/* A few microseconds: longer than most critical sections, shorter than a sleep and a wake-up. */
enum {
    SPIN_COUNT = 200
};

THREAD_LOCAL bool lock_solo;
THREAD_LOCAL unsigned lock_held_count;
static unsigned soloists_held_count;

static void relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

void lock_wait(struct lock *lock)
{
    for (int spin = 0; spin < SPIN_COUNT; spin++) {
        relax();
        if (load_relaxed(lock->state) == LOCK_FREE && lock_take_if_free(lock))
            return;
    }
    while (atomic_exchange(&lock->state, LOCK_AWAITED) != LOCK_FREE)
        os_syscall(SYS_futex, &lock->state, FUTEX_WAIT_PRIVATE, LOCK_AWAITED);
    add_relaxed(lock->taken_count, 1);
}

void lock_wake(struct lock *lock)
{
    futex_wake(&lock->state);
}

void lock_begin_solo(void)
{
    lock_solo = true;
    soloists_held_count = lock_held_count;
    lock_held_count = 0;
}

void lock_end_solo(void)
{
    lock_held_count = soloists_held_count;
    lock_solo = false;
}

void os_wait_on(_Atomic uint32_t *word, uint32_t value, int64_t timeout_us)
{
    futex_wait_for(word, value, timeout_us);
}

void os_wake_all(_Atomic uint32_t *word)
{
    os_syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT32_MAX);
}
