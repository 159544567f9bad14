/* What the heap's unit tests share. The heap is one set of globals, so the tests of a program run
 * on the same heap, and each must leave it valid and hold nothing. */
#pragma once

#include "libclient/heap/census.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/reserve.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/validate.h"
#include "libclient/os/filter.h"
#include "libclient/os/process.h"
#include "tests/support/heap_calls.h"
#include "tests/unit/unit.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define assert_heap_valid() assert_string_equal(heap_validate() ?: "valid", "valid")

#define HEAP_TEST(test) cmocka_unit_test_setup_teardown(test, start_heap, expect_empty_heap)

/* qemu-user with larger pages than its host's still answers with a byte for each of the host's. */
static inline void shun_a_faulty_mincore(void)
{
    unsigned char answer[32];
    memset(answer, 0xff, sizeof answer);
    mincore((void *)round_down((uintptr_t)answer, os_page_bytes()), os_page_bytes(), answer);
    struct sock_filter refusal[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mincore, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    if (answer[1] != 0xff)
        os_filter_add(&(struct sock_fprog){ARRAY_LENGTH(refusal), refusal});
}

/* Huge pages are off, because clearing them takes most of a test's time. Slow paths leave the timed
 * work alone, so that a slow machine changes no result. */
static inline int start_heap(void **unused)
{
    cache_registry_leave(cache_registry_enter());
    shun_a_faulty_mincore();
    retune(TUNABLE_HUGE_PAGES, 0);
    housekeeping_set_attended(true);
    return unused == NULL;
}

static inline int expect_empty_heap(void **unused)
{
    assert_heap_valid();
    reset_tunables();
    housekeeping_release_all();
    assert_heap_valid();
    /* Free pages can remain where they share a large kernel page. */
    assert_int_equal(footprint_bytes(), statistic(STAT_PAGE_HEAP_FREE));
    return unused == NULL;
}

/* Brings this many shards into use, as that many threads would. */
static inline void use_shards(size_t count)
{
    cache_registry_leave(cache_registry_enter());
    while (shard_used_count() < count)
        shard_join();
}

static inline size_t in_use_count(size_t class_id)
{
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    return classes[class_id].in_use_count;
}

static inline int compare_addresses(const void *left, const void *right)
{
    uintptr_t a = (uintptr_t) * (void *const *)left;
    uintptr_t b = (uintptr_t) * (void *const *)right;
    return (a > b) - (a < b);
}

/* Sorts them too. */
static inline void expect_distinct_objects(void *objects[], size_t count, size_t class_id)
{
    qsort(objects, count, sizeof *objects, compare_addresses);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(page_map_class((uintptr_t)objects[i]), class_id);
        assert_true(i == 0 || objects[i] != objects[i - 1]);
    }
}

/* Runs the misuse in a child, which must abort with these words on stderr. */
static inline void assert_aborts(void (*misuse)(void), const char *words)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(ends[1], STDERR_FILENO);
        misuse();
        _exit(0);
    }
    close(ends[1]);
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    char said[512] = {0};
    assert_true(read(ends[0], said, sizeof said - 1) >= 0);
    close(ends[0]);
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGABRT || !strstr(said, words))
        fail_msg("expected an abort with \"%s\", got status %#x and \"%s\"", words, status, said);
}

/* Allocates `count` objects, at most 4096, and frees them all. */
static inline void churn(size_t bytes, size_t count)
{
    void *objects[4096];
    for (size_t i = 0; i < count; i++)
        objects[i] = allocate(bytes);
    for (size_t i = 0; i < count; i++)
        deallocate(objects[i]);
}

/* Leaves this much free in the page heap. */
static inline void free_pages(size_t bytes)
{
    page_heap_free(page_heap_allocate(0, pages_for(bytes), 0, PAGE_USE_BULK), os_now_ms());
}

/* Whether the kernel lists a flag, such as " nh" for MADV_NOHUGEPAGE, for this address. */
static inline bool has_vm_flag(const void *pointer, const char *flag)
{
    FILE *smaps = fopen("/proc/self/smaps", "re");
    assert_non_null(smaps);
    bool is_inside = false;
    bool has_flag = false;
    for (char line[512]; fgets(line, sizeof line, smaps);) {
        unsigned long start, end;
        if (sscanf(line, "%lx-%lx ", &start, &end) == 2)
            is_inside = start <= (uintptr_t)pointer && (uintptr_t)pointer < end;
        else if (is_inside && strncmp(line, "VmFlags:", 8) == 0)
            has_flag = strstr(line, flag) != NULL;
    }
    fclose(smaps);
    return has_flag;
}

/* The memory that a range takes: its pages that are present and not shared, as that of zeros is. */
static inline size_t private_bytes(const void *start, size_t bytes)
{
    FILE *map = fopen("/proc/self/pagemap", "re");
    assert_non_null(map);
    assert_int_equal(fseek(map, (long)((uintptr_t)start / SMALL_PAGE_BYTES * 8), SEEK_SET), 0);
    size_t count = 0;
    for (size_t offset = 0; offset < bytes; offset += SMALL_PAGE_BYTES) {
        uint64_t entry;
        assert_int_equal(fread(&entry, sizeof entry, 1, map), 1);
        count += entry >> 63 & entry >> 56 & 1;
    }
    fclose(map);
    return count * SMALL_PAGE_BYTES;
}

/* False under an emulator, whose /proc and madvise are not the program's own. */
static inline bool kernel_shows_pages(void)
{
    char *page = (char *)os_map(os_page_bytes());
    *page = 1;
    bool shows = os_page_bytes() == SMALL_PAGE_BYTES && has_vm_flag(page, " nh") &&
                 private_bytes(page, 1) > 0;
    os_unmap((uintptr_t)page, os_page_bytes());
    return shows;
}

static inline void fill_cache(void)
{
    for (size_t round = 0; round < 4; round++)
        for (size_t bytes = 64; bytes <= 2048; bytes *= 2)
            churn(bytes, 100);
}

/* A thread that sleeps but for the jobs that it is given. */
struct worker {
    pthread_t thread;
    sem_t start;
    sem_t done;
    void (*job)(void);
    struct thread_cache *cache; /* as of its last job */
};

static inline void *worker_main(void *argument)
{
    struct worker *worker = argument;
    while (sem_wait(&worker->start) == 0 && worker->job) {
        worker->job();
        worker->cache = this_thread.cache;
        sem_post(&worker->done);
    }
    return NULL;
}

static inline void worker_run(struct worker *worker, void (*job)(void))
{
    worker->job = job;
    sem_post(&worker->start);
    sem_wait(&worker->done);
}

static inline void worker_start(struct worker *worker, void (*first_job)(void))
{
    sem_init(&worker->start, 0, 0);
    sem_init(&worker->done, 0, 0);
    assert_int_equal(pthread_create(&worker->thread, NULL, worker_main, worker), 0);
    worker_run(worker, first_job);
}

static inline void worker_end(struct worker *worker)
{
    worker->job = NULL;
    sem_post(&worker->start);
    pthread_join(worker->thread, NULL);
}
