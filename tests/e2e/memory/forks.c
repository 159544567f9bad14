/* What a fork costs in pages that stop being shared. */
#include "tests/e2e/memory/subject.h"

enum {
    SLEEPER_COUNT = 1000,
    FORK_COUNT = 8,
};

static pthread_barrier_t all_asleep;

static void *fill_cache_and_sleep(void *bytes)
{
    free(must(malloc((size_t)bytes)));
    touch(must(malloc((size_t)bytes)), 1);
    pthread_barrier_wait(&all_asleep);
    for (;;)
        pause();
    return NULL;
}

static size_t fault_count(void)
{
    struct rusage own, children;
    CHECK(getrusage(RUSAGE_SELF, &own) == 0 && getrusage(RUSAGE_CHILDREN, &children) == 0);
    return (size_t)(own.ru_minflt + children.ru_minflt);
}

CASE(fork_leaves_the_threads_caches_alone)
{
    size_t bytes = begin();
    pthread_barrier_init(&all_asleep, NULL, SLEEPER_COUNT + 1);
    for (int i = 0; i < SLEEPER_COUNT; i++)
        start_small_thread(fill_cache_and_sleep, (void *)bytes);
    pthread_barrier_wait(&all_asleep);

    /* The cheapest fork, since timed housekeeping may fault beside some of them. */
    size_t faults_per_fork = SIZE_MAX;
    for (int i = 0; i < FORK_COUNT; i++) {
        size_t before_count = fault_count();
        in_child(allocate_once);
        size_t count = fault_count() - before_count;
        faults_per_fork = count < faults_per_fork ? count : faults_per_fork;
    }
    /* glibc itself writes to each thread's descriptor in the child. */
    CHECK_AT_MOST(faults_per_fork, SLEEPER_COUNT + 300);
}

static size_t private_bytes(void)
{
    return proc_bytes("/proc/self/smaps_rollup", "Private_Dirty:");
}

static void serve_first_request(void)
{
    size_t before_bytes = private_bytes();
    for (size_t bytes = 16; bytes <= 32 * KIB; bytes *= 2)
        allocate_all(32 * KIB, bytes);
    CHECK_AT_MOST(excess(private_bytes(), before_bytes), 1536 * KIB);
}

CASE(prefork_worker_starts_small)
{
    size_t bytes = begin();
    allocate_all(count_for(48 * MIB, bytes) * bytes, bytes);
    for (int i = 0; i < FORK_COUNT; i++) {
        in_child(serve_first_request);
        /* So that the workers find the heap's end at different places in a huge page. */
        allocate_all(300 * KIB, KIB);
    }
}
