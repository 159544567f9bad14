/* The slowest small malloc in other threads, while the main one allocates, grows or releases
 * `bytes` in blocks of `size`.
 *
 * One long-lived thread watches, and so does a series of newly started ones. Both pause between
 * batches, so that on two cores they seldom push the holder of a lock off its CPU. */
#include "tests/bench/run_queue.h"
#include "tests/bench/workloads/workload.h"

#include <dlfcn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>

enum {
    SMALL_BYTES = 2048,
    OLD_THREAD_BATCH = 64,
    NEW_THREAD_BATCH = 4,
    /* The long-lived thread keeps this many and then frees all, so its cache cannot serve alone. */
    KEPT_COUNT = 256 * OLD_THREAD_BATCH,
    PAUSE_NS = 100000,
    DENSE_BYTES = 64 << 20,
};

struct times {
    uint64_t total_ns, lock_ns, queued_ns, cpu_ns;
};

static struct watch {
    const char *name;
    struct times slowest;
    uint64_t longest_lock_ns, count, random;
    pthread_t thread;
} old_threads = {.name = "old"}, new_threads = {.name = "new"};

static uint64_t (*lock_waited_ns)(void); /* only libtcm-timed.so has it */
static atomic_bool finished;
static pthread_barrier_t watching;

static uint64_t thread_cpu_ns(void)
{
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * NS_PER_S + (uint64_t)time.tv_nsec;
}

static struct times read_clocks(int queue_fd)
{
    return (struct times){.lock_ns = lock_waited_ns ? lock_waited_ns() : 0,
                          .queued_ns = run_queue_ns(queue_fd),
                          .cpu_ns = thread_cpu_ns()};
}

static void *timed_malloc(struct watch *watch, int queue_fd)
{
    size_t size = sizeof(uintptr_t) + random_below(&watch->random, SMALL_BYTES);
    struct times before = read_clocks(queue_fd);
    uint64_t start_ns = now_ns();
    void *block = malloc(size);
    uint64_t total_ns = now_ns() - start_ns;
    struct times after = read_clocks(queue_fd);

    struct times took = {total_ns, after.lock_ns - before.lock_ns,
                         after.queued_ns - before.queued_ns, after.cpu_ns - before.cpu_ns};
    if (took.total_ns > watch->slowest.total_ns)
        watch->slowest = took;
    if (took.lock_ns > watch->longest_lock_ns)
        watch->longest_lock_ns = took.lock_ns;
    watch->count++;
    /* Untouched: a page fault of the watcher's own would hide the stall that it is to see. */
    return must(block);
}

static void *new_thread_main(void *unused)
{
    int queue_fd = run_queue_open();
    for (int i = 0; i < NEW_THREAD_BATCH; i++)
        free(timed_malloc(&new_threads, queue_fd));
    close(queue_fd);
    return unused;
}

static void *starter_main(void *unused)
{
    pthread_barrier_wait(&watching);
    do {
        pthread_join(thread_start(new_thread_main, NULL), NULL);
        sleep_until(now_ns() + PAUSE_NS);
    } while (!atomic_load(&finished));
    return unused;
}

static void *old_thread_main(void *unused)
{
    int queue_fd = run_queue_open();
    void **kept = table_new(KEPT_COUNT, sizeof *kept);
    size_t kept_count = 0;

    pthread_barrier_wait(&watching);
    do {
        for (int i = 0; i < OLD_THREAD_BATCH; i++)
            kept[kept_count++] = timed_malloc(&old_threads, queue_fd);
        if (kept_count == KEPT_COUNT)
            while (kept_count > 0)
                free(kept[--kept_count]);
        sleep_until(now_ns() + PAUSE_NS);
    } while (!atomic_load(&finished));
    close(queue_fd);
    return unused;
}

static void watch_begin(void)
{
    lock_waited_ns = dlsym(RTLD_DEFAULT, "timed_lock_waited_ns");
    old_threads.random = random_seed(0);
    new_threads.random = random_seed(1);
    pthread_barrier_init(&watching, NULL, 3);
    old_threads.thread = thread_start(old_thread_main, NULL);
    new_threads.thread = thread_start(starter_main, NULL);
    pthread_barrier_wait(&watching);
}

static void report_for(const struct watch *watch, const char *what, uint64_t value)
{
    char name[64];
    snprintf(name, sizeof name, "%s_%s", watch->name, what);
    report(name, (double)value);
}

static void report_watch(const struct watch *watch)
{
    report_for(watch, "mallocs", watch->count);
    report_for(watch, "slowest_ns", watch->slowest.total_ns);
    report_for(watch, "slowest_queued_ns", watch->slowest.queued_ns);
    report_for(watch, "slowest_cpu_ns", watch->slowest.cpu_ns);
    if (lock_waited_ns) {
        report_for(watch, "slowest_lock_ns", watch->slowest.lock_ns);
        report_for(watch, "longest_lock_ns", watch->longest_lock_ns);
    }
}

static void watch_end(void)
{
    atomic_store(&finished, true);
    pthread_join(old_threads.thread, NULL);
    pthread_join(new_threads.thread, NULL);
    report_watch(&old_threads);
    report_watch(&new_threads);
}

static void allocate_each(void *slots[], size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++)
        slots[i] = block_new(size);
}

/* A dense block comes first, after which an allocator may choose to fault pages in ahead. */
void workload_stall_allocate(void)
{
    size_t size = parameter("size"), count = parameter("bytes") / size;
    void **slots = table_new(count, sizeof *slots);
    void *dense = block_new(DENSE_BYTES);

    watch_begin();
    allocate_each(slots, count, size);
    watch_end();
    block_free(dense);
}

/* Each block doubles three times. */
void workload_stall_grow(void)
{
    size_t size = parameter("size"), count = parameter("bytes") / size;
    void **slots = table_new(count, sizeof *slots);
    allocate_each(slots, count, size / 8);

    watch_begin();
    for (size_t step_size = size / 4; step_size <= size; step_size *= 2)
        for (size_t i = 0; i < count; i++)
            slots[i] = block_touch(must(realloc(slots[i], step_size)), step_size);
    watch_end();
}

void workload_stall_release(void)
{
    size_t size = parameter("size"), count = parameter("bytes") / size;
    void **slots = table_new(count, sizeof *slots);
    allocate_each(slots, count, size);

    watch_begin();
    slots_free(slots, count);
    release_free_memory();
    watch_end();
}
