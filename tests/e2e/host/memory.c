/* Where the memory goes. */
#include "tests/e2e/host/field.h"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* WAIT_UNTIL and anonymous_bytes make no call to the allocator. */
CASE(idle_process_gives_back_a_burst)
{
    wait_for_agent();
    void *small = allocate_all(64 * MIB, 200);
    void *large = allocate_all(64 * MIB, MIB);
    void *pin = malloc(200);
    free_all(small);
    free_all(large);
    WAIT_UNTIL(anonymous_bytes() < 8 * MIB);
    CHECK(strstr(read_text("/proc/self/smaps_rollup"), "LazyFree:              0 kB"));
    free(pin);
}

static pthread_barrier_t all_asleep;

static void *fill_cache_and_sleep(void *unused)
{
    for (int round = 0; round < 3; round++)
        for (size_t bytes = 512; bytes <= 32 * KIB; bytes *= 2)
            free_all(allocate_all(64 * KIB, bytes));
    pthread_barrier_wait(&all_asleep);
    pause();
    return unused;
}

static void start_sleepers(unsigned count)
{
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 256 * KIB);
    pthread_barrier_init(&all_asleep, NULL, count + 1);
    for (pthread_t thread; count > 0; count--)
        CHECK(pthread_create(&thread, &small, fill_cache_and_sleep, NULL) == 0);
    pthread_barrier_wait(&all_asleep);
}

CASE(sleeping_threads_lose_their_caches)
{
    wait_for_agent();
    start_sleepers(200);
    WAIT_UNTIL(anonymous_bytes() < 14 * MIB);
}

static void wait_for_orphans_to_go(void)
{
    wait_for_agent();
    WAIT_UNTIL((churn(512 * KIB), anonymous_bytes() < 16 * MIB));
}

CASE(child_reclaims_the_caches_of_vanished_threads)
{
    wait_for_agent();
    start_sleepers(200);
    in_child(wait_for_orphans_to_go);
}

static void *consume(void *pipe_end)
{
    for (void *list; read(*(int *)pipe_end, &list, sizeof list) > 0 && list;)
        free_all(list);
    return NULL;
}

CASE(one_thread_allocates_and_another_frees)
{
    wait_for_agent();
    int ends[2];
    CHECK(pipe(ends) == 0 && fcntl(ends[1], F_SETPIPE_SZ, 4096) > 0);
    pthread_t consumer = start_thread(consume, &ends[0]);
    for (size_t i = 0; i < 40000; i++) {
        void *list = allocate_all(16 * KIB, 64 << i % 5);
        CHECK(write(ends[1], &list, sizeof list) > 0);
    }
    close(ends[1]);
    join(consumer);
    /* 625 MiB have passed, and the pipe holds 8 MiB. */
    CHECK(status_number("VmHWM:") * KIB < 40 * MIB + 4096 * (size_t)getpagesize() / 2);
}

CASE(sparse_heap_is_not_bloated_by_huge_pages)
{
    wait_for_agent();
    int setting = prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0);
    void *dense = allocate_all(32 * MIB, 4000);
    for (int i = 0; i < 256; i++)
        *(char *)opaque(malloc(2 * MIB)) = 1;
    CHECK(anonymous_bytes() < 80 * MIB);
    CHECK(prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == setting);
    free_all(dense);
}

/* One locked page makes madvise fail, as mlockall does, and needs no privilege. */
CASE(calloc_is_zero_in_locked_memory)
{
    wait_for_agent();
    if (geteuid() == 0)
        CHECK(mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0);
    for (size_t bytes = 40 * MIB; bytes >= 4 * KIB; bytes /= 6) {
        char *dirty = memset(malloc(bytes), 0xff, bytes);
        CHECK(mlock(dirty + bytes / 2, 1) == 0);
        free(dirty);
        malloc_trim(0);
        char *clean = calloc(1, bytes);
        CHECK(is_filled(clean, 0, bytes));
        free(clean);
    }
}

static size_t fill_to_the_limit(size_t piece_bytes)
{
    void **list = NULL;
    size_t bytes = 0;
    for (void **piece; (piece = malloc(piece_bytes)); list = piece, bytes += piece_bytes)
        *piece = list;
    CHECK(errno == ENOMEM);
    free_all(list);
    return bytes;
}

CASE(address_space_is_limited)
{
    struct rlimit limit = {128 * MIB, 128 * MIB}, before;
    CHECK(getrlimit(RLIMIT_AS, &before) == 0 && setrlimit(RLIMIT_AS, &limit) == 0);
    if (before.rlim_max != limit.rlim_max)
        execl("/proc/self/exe", "memory", "address_space_is_limited", NULL);
    wait_for_agent();
    size_t sizes[] = {MIB, 4 * KIB, 8 * MIB, 64 * KIB, 100 * MIB};
    for (size_t i = 0; i < LENGTH(sizes); i++)
        CHECK(fill_to_the_limit(sizes[i]) >= 100 * MIB);
}

static size_t mapping_count(void)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    size_t count = 0;
    for (int next; (next = getc(maps)) != EOF;)
        count += next == '\n';
    fclose(maps);
    return count;
}

/* A search through the holes, which are all too short, would take minutes. */
CASE(many_large_blocks)
{
    static void *blocks[3000];
    wait_for_agent();
    for (size_t i = 0; i < LENGTH(blocks); i++)
        CHECK((blocks[i] = malloc(MIB + 100 * KIB)));
    for (size_t i = 0; i < LENGTH(blocks); i += 2)
        free(blocks[i]);
    malloc_trim(0);
    for (size_t i = 0; i < 200000; i++)
        free(malloc(2 * MIB));
    CHECK(mapping_count() < 200);
}

CASE(buffer_grows_in_small_steps)
{
    wait_for_agent();
    char *buffer = NULL;
    size_t moved_bytes = 0, step_bytes = 4 * KIB, final_bytes = 128 * MIB;
    for (size_t bytes = 0; bytes < final_bytes; bytes += step_bytes) {
        uintptr_t before = (uintptr_t)buffer;
        CHECK((buffer = realloc(buffer, bytes + step_bytes)));
        moved_bytes += (uintptr_t)buffer == before ? 0 : bytes;
        memset(buffer + bytes, 7, step_bytes);
        if (bytes % (8 * MIB) == 0)
            opaque(malloc(300 * KIB)); /* stands in the way */
    }
    CHECK(is_filled(buffer, 7, final_bytes) && moved_bytes < 8 * final_bytes);
    CHECK(status_number("VmHWM:") * KIB < final_bytes / 2 * 3);
    free(buffer);
}

static long sleep_count(void)
{
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw;
}

enum {
    BLOCK_ROUND_COUNT = 100000
};

static void *trade_blocks(void *unused)
{
    void *held[8] = {0};
    long before = sleep_count();
    for (size_t i = 0; i < BLOCK_ROUND_COUNT; i++) {
        free(held[i % LENGTH(held)]);
        CHECK((held[i % LENGTH(held)] = malloc(256 * KIB + 1 + i * 7919 % (1792 * KIB))));
    }
    CHECK(sleep_count() - before < BLOCK_ROUND_COUNT / 200);
    return unused;
}

CASE(threads_allocate_blocks_without_a_convoy)
{
    wait_for_agent();
    pthread_t threads[8];
    for (size_t i = 0; i < LENGTH(threads); i++)
        threads[i] = start_thread(trade_blocks, NULL);
    for (size_t i = 0; i < LENGTH(threads); i++)
        join(threads[i]);
}
