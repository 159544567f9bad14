/* What the memory tests' programs share. kinds.py runs each case as
 * `PROGRAM CASE alone|threaded BYTES...`.
 *
 * A bound is on growth since begin() or the last set_baseline(). Nothing that measures or waits
 * calls the allocator, and a case's own tables are outside the heap. */
#pragma once

#include "tests/e2e/host/field.h"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

#define PAGE_BYTES ((size_t)getpagesize())
#define HUGE_PAGE_BYTES (PAGE_BYTES * (PAGE_BYTES / sizeof(uint64_t)))

enum {
    /* What an idle process is promised with the default settings. */
    RELEASE_DEADLINE_MS = 15000,
};

static inline void check_at_most(const char *file, int line, const char *what, size_t figure,
                                 size_t bound)
{
    if (figure <= bound)
        return;
    fprintf(stderr, "%s:%d: %s is %zu, which is %.2f times the bound of %zu\n", file, line, what,
            figure, (double)figure / (double)bound, bound);
    _exit(1);
}

#define CHECK_AT_MOST(figure, bound) check_at_most(__FILE__, __LINE__, #figure, figure, bound)

#define WAIT_FOR_AT_MOST(figure, bound)                               \
    do {                                                              \
        int64_t deadline_ms = now_ms() + RELEASE_DEADLINE_MS;         \
        size_t seen;                                                  \
        while ((seen = (figure)) > (bound) && now_ms() < deadline_ms) \
            usleep(20000);                                            \
        check_at_most(__FILE__, __LINE__, #figure, seen, bound);      \
    } while (0)

/* What the project allows where glibc would take `bytes`. */
static inline size_t with_allowance(size_t bytes)
{
    return bytes + bytes / 10 + 8 * MIB;
}

static inline size_t excess(size_t value, size_t base)
{
    return value > base ? value - base : 0;
}

static inline size_t round_up(size_t value, size_t unit)
{
    return (value + unit - 1) / unit * unit;
}

/* A line such as "MemTotal: 4 kB". */
static inline size_t proc_bytes(const char *path, const char *field)
{
    const char *line = strstr(read_text(path), field);
    CHECK(line);
    return strtoul(line + strlen(field), NULL, 10) * KIB;
}

static inline size_t status_bytes(const char *field)
{
    return proc_bytes("/proc/self/status", field);
}

static struct {
    size_t anonymous_bytes, resident_bytes, writable_bytes;
} baseline;

static inline void set_baseline(void)
{
    write_text("/proc/self/clear_refs", "5"); /* forgets the peak */
    baseline.anonymous_bytes = anonymous_bytes();
    baseline.resident_bytes = status_bytes("VmRSS:");
    baseline.writable_bytes = status_bytes("VmData:");
}

static inline size_t held_bytes(void)
{
    return excess(anonymous_bytes(), baseline.anonymous_bytes);
}

static inline size_t peak_bytes(void)
{
    return excess(status_bytes("VmHWM:"), baseline.resident_bytes);
}

/* Private writable mappings, which are what the kernel's commit charge counts. */
static inline size_t committed_bytes(void)
{
    return excess(status_bytes("VmData:"), baseline.writable_bytes);
}

static inline size_t random_below(size_t limit)
{
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (state >> 24) % limit;
}

static inline void *must(void *block)
{
    CHECK(block);
    return block;
}

static inline void *touch(void *block, size_t bytes)
{
    for (size_t offset = 0; offset < bytes; offset += PAGE_BYTES)
        ((volatile char *)block)[offset] = 1;
    ((volatile char *)block)[bytes - 1] = 1;
    return block;
}

/* Resident from the start, and left out of the figures. */
static inline void *table_new(size_t count, size_t element_bytes)
{
    size_t bytes = round_up(count * element_bytes, PAGE_BYTES);
    void *table = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    CHECK(table != MAP_FAILED);
    baseline.anonymous_bytes += bytes;
    baseline.resident_bytes += bytes;
    baseline.writable_bytes += bytes;
    return table;
}

/* How many blocks make up `total_bytes`, but never so few that a pattern cannot show. */
static inline size_t count_for(size_t total_bytes, size_t block_bytes)
{
    return total_bytes / block_bytes > 2 ? total_bytes / block_bytes : 2;
}

static inline void free_each(char *blocks[], size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(blocks[i]);
}

/* With a small stack, which leaves limits on address space to the heap. */
static inline void start_small_thread(void *(*run)(void *), void *argument)
{
    pthread_attr_t small;
    pthread_t thread;
    pthread_attr_init(&small);
    CHECK(pthread_attr_setstacksize(&small, 128 * KIB) == 0);
    CHECK(pthread_create(&thread, &small, run, argument) == 0);
    pthread_attr_destroy(&small);
}

static inline void *allocate_and_sleep(void *barrier)
{
    free_all(allocate_all(16 * KIB, 200));
    touch(must(malloc(100)), 100);
    pthread_barrier_wait(barrier);
    for (;;)
        pause();
    return NULL;
}

static inline size_t size_argument(size_t index)
{
    CHECK(arguments[index]);
    return strtoul(arguments[index], NULL, 10);
}

/* Starts the second thread if one is asked for, and returns the size under test. */
static inline size_t begin(void)
{
    static pthread_barrier_t started;
    CHECK(arguments[0]);
    allocate_once();
    if (strcmp(arguments[0], "threaded") == 0) {
        pthread_barrier_init(&started, NULL, 2);
        start_small_thread(allocate_and_sleep, &started);
        pthread_barrier_wait(&started);
    }
    set_baseline();
    return size_argument(1);
}
