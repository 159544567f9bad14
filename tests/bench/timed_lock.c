/* Linked into libtcm-timed.so with --wrap=lock_wait, through which goes every taking of a lock that
 * is held. The rest of that library is libtcm's own objects.
 *
 * A wait counts whatever the holder does meanwhile, in the kernel or preempted. It does not count
 * the time in which the waiter itself could have run and had no CPU. */
#include "libclient/os/lock.h"
#include "tests/bench/run_queue.h"

#include <errno.h>
#include <time.h>

void __real_lock_wait(struct lock *lock);
void __wrap_lock_wait(struct lock *lock);
__attribute__((visibility("default"))) uint64_t timed_lock_waited_ns(void);

static THREAD_LOCAL uint64_t waited_ns;

static uint64_t clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

void __wrap_lock_wait(struct lock *lock)
{
    int saved_errno = errno, fd = run_queue_open();
    /* The clock's readings enclose the others, so that nothing is taken off that was not counted.
     */
    uint64_t start_ns = clock_ns(), queued_before_ns = run_queue_ns(fd);
    __real_lock_wait(lock);
    uint64_t queued_ns = run_queue_ns(fd) - queued_before_ns, took_ns = clock_ns() - start_ns;
    waited_ns += took_ns > queued_ns ? took_ns - queued_ns : 0;
    close(fd);
    errno = saved_errno;
}

/* All the calling thread's waits so far. */
uint64_t timed_lock_waited_ns(void)
{
    return waited_ns;
}
