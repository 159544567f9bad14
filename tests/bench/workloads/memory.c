/* Workloads whose result is their RSS over time, which the runner samples.
 *
 * Each sets up, rests so that its baseline can be read, works to a timetable, and then idles
 * without a single call to the allocator. It reports when work and idling began. */
#include "tests/bench/workloads/workload.h"

#include <malloc.h>
#include <unistd.h>

enum {
    REST_MS = 500,
    HOLD_MS = 1000,
    TICK_MS = 100
};

static void rest(uint64_t milliseconds)
{
    sleep_until(now_ns() + milliseconds * NS_PER_MS);
}

static void begin_work(void)
{
    rest(REST_MS);
    report("work_began_at", (double)now_ns() / NS_PER_S);
}

/* Blocks chained through their second words, so that no table adds to RSS. */
static void chain_push(void ***chain, size_t size)
{
    if (size < 2 * sizeof(void *))
        errx(2, "sizes must be at least 16");
    void **block = block_new(size);
    block[1] = *chain;
    *chain = block;
}

/* Adds `bytes` of blocks of one size, or of random sizes if that is 0. */
static void chain_grow(void ***chain, size_t bytes, size_t fixed_size, uint64_t *random)
{
    for (size_t total = 0, size; total < bytes; total += size) {
        size = fixed_size ? fixed_size : random_size(random);
        chain_push(chain, size);
    }
}

static void **chain_pop(void ***chain)
{
    void **block = *chain;
    *chain = block[1];
    return block;
}

static void chain_free(void ***chain)
{
    while (*chain)
        block_free(chain_pop(chain));
}

/* Allocates a lot, holds it for a moment and frees it all. */
void workload_burst(void)
{
    uint64_t random = random_seed(0);
    void **chain = NULL;

    begin_work();
    chain_grow(&chain, parameter("bytes"), 0, &random);
    rest(HOLD_MS);
    chain_free(&chain);
    idle();
}

/* Frees a heap of one size, then builds and keeps as many bytes of another. */
void workload_phases(void)
{
    uint64_t random = random_seed(0);
    void **chain = NULL;

    begin_work();
    chain_grow(&chain, parameter("bytes"), parameter("first"), &random);
    rest(HOLD_MS);
    chain_free(&chain);
    chain_grow(&chain, parameter("bytes"), parameter("second"), &random);
    idle();
    chain_free(&chain);
}

static pthread_barrier_t sleepers_barrier;

static void *sleeper_main(void *index)
{
    enum {
        PASS_COUNT = 4
    }; /* caches that start small need repeated use to fill */
    uint64_t random = random_seed((size_t)index);
    void **chain = NULL;

    pthread_barrier_wait(&sleepers_barrier);
    for (int pass = 0; pass < PASS_COUNT; pass++) {
        chain_grow(&chain, parameter("bytes"), 0, &random);
        chain_free(&chain);
    }
    pthread_barrier_wait(&sleepers_barrier);
    for (;;)
        pause();
    return NULL;
}

/* Each thread allocates and frees `bytes`, then sleeps for good. */
void workload_sleepers(void)
{
    size_t thread_count = parameter("threads");

    pthread_barrier_init(&sleepers_barrier, NULL, (unsigned)thread_count + 1);
    for (size_t i = 0; i < thread_count; i++)
        thread_start(sleeper_main, (void *)i);
    begin_work();
    pthread_barrier_wait(&sleepers_barrier);
    pthread_barrier_wait(&sleepers_barrier);
    idle();
}

/* Frees a chain, but for one block in `one_in`, which joins the survivors. */
static void chain_thin(void ***chain, void ***survivors, size_t one_in, uint64_t *random)
{
    while (*chain) {
        void **block = chain_pop(chain);
        if (random_below(random, one_in) != 0) {
            block_free(block);
            continue;
        }
        block[1] = *survivors;
        *survivors = block;
    }
}

/* One burst, of which one block in `one_in` stays. With `trim`, it then calls malloc_trim. */
void workload_scatter(void)
{
    uint64_t random = random_seed(0);
    void **chain = NULL, **survivors = NULL;

    chain_grow(&chain, parameter("bytes"), 0, &random);
    chain_thin(&chain, &survivors, parameter("one_in"), &random);
    if (parameter("trim"))
        malloc_trim(0);
    idle();
    chain_free(&survivors);
}

/* Waves of `bytes`, each freed as the next begins, but for one block in `one_in` that stays. */
void workload_survivors(void)
{
    enum {
        WAVE_COUNT = 60
    };
    size_t one_in = parameter("one_in");
    uint64_t random = random_seed(0);
    void **wave = NULL, **survivors = NULL;

    begin_work();
    uint64_t tick_ns = now_ns();
    for (int i = 0; i < WAVE_COUNT; i++) {
        chain_grow(&wave, parameter("bytes"), 0, &random);
        sleep_until(tick_ns += TICK_MS * NS_PER_MS);
        chain_thin(&wave, &survivors, one_in, &random);
    }
    idle();
    chain_free(&survivors);
}
