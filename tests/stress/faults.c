/* Makes each memory call of one scenario fail in turn, in a fresh process each time: that call
 * alone, and then every call from that one on. An allocation must succeed or give NULL and ENOMEM,
 * no data may be harmed, and when the kernel relents everything must work again.
 *
 * This program's malloc is libtcm's, whole. Run it with TCM_AGENT=off. */
#include "libclient/heap/footprint.h"
#include "tests/stress/check.h"
#include "tests/stress/kernel.h"
#include "tests/support/heap_calls.h"

#include <errno.h>
#include <malloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MAX_HELD_COUNT = 64,
    UNTOUCHED_ERRNO = EDOM,
    MARK = 0x5a,
};

/* Shared with the parent. */
static struct tally {
    size_t mmap_count, munmap_count, madvise_count, mremap_count; /* of the first calls refused */
    size_t null_count;
    bool has_refused;
} * tally;

static size_t call_count;
static size_t first_refused;
static size_t last_refused;

static struct {
    char *start;
    size_t bytes;
} held[MAX_HELD_COUNT];
static size_t held_count;

bool kernel_should_refuse(long number)
{
    if (++call_count == first_refused) {
        tally->has_refused = true;
        tally->mmap_count += number == SYS_mmap;
        tally->munmap_count += number == SYS_munmap;
        tally->mremap_count += number == SYS_mremap;
        tally->madvise_count += number == SYS_madvise;
    }
    return call_count >= first_refused && call_count <= last_refused;
}

static bool has_succeeded(const void *result)
{
    CHECK(errno == (result ? UNTOUCHED_ERRNO : ENOMEM));
    CHECK(result || (first_refused <= call_count && last_refused > 0));
    tally->null_count += !result;
    errno = UNTOUCHED_ERRNO;
    return result;
}

static void hold(char *start, size_t bytes)
{
    if (!has_succeeded(start))
        return;
    CHECK(held_count < MAX_HELD_COUNT);
    start[0] = start[bytes - 1] = MARK;
    held[held_count].start = start;
    held[held_count++].bytes = bytes;
}

static void hold_zeroed(size_t bytes)
{
    char *start = calloc(bytes, 1);
    CHECK(!start || (start[0] == 0 && start[bytes - 1] == 0));
    hold(start, bytes);
}

static void grow_last(size_t bytes)
{
    if (held_count == 0 || held[held_count - 1].bytes > bytes)
        return;
    char *moved = realloc(held[held_count - 1].start, bytes);
    if (moved)
        CHECK(moved[0] == MARK && moved[held[--held_count].bytes - 1] == MARK);
    hold(moved, bytes);
}

static void free_down_to(size_t count)
{
    for (; held_count > count; held_count--) {
        char *start = held[held_count - 1].start;
        CHECK(start[0] == MARK && start[held[held_count - 1].bytes - 1] == MARK);
        free(start);
        CHECK(errno == UNTOUCHED_ERRNO);
    }
}

static void *allocate_in_thread(void *unused)
{
    errno = UNTOUCHED_ERRNO;
    hold(malloc(100), 100);
    hold(malloc(MEBIBYTES(1)), MEBIBYTES(1));
    return unused;
}

/* Enough spans to need more descriptors than their first mapping holds. */
static void use_many_spans(void)
{
    static void *objects[2200];
    size_t count = 0;
    while (count < sizeof objects / sizeof *objects &&
           has_succeeded(objects[count] = malloc(KIBIBYTES(16))))
        count++;
    while (count > 0)
        free(objects[--count]);
}

/* Whether or not the pages between survivors have been released, they are good to use again. */
static void scatter_survivors(void)
{
    size_t first = held_count;
    void *doomed[24] = {0};
    for (size_t i = 0; i < sizeof doomed / sizeof *doomed; i++) {
        if (i % 4 == 0)
            hold(malloc(4000), 4000);
        else if (has_succeeded(doomed[i] = malloc(4000)))
            memset(doomed[i], MARK, 4000);
    }
    for (size_t i = 0; i < sizeof doomed / sizeof *doomed; i++)
        free(doomed[i]);
    housekeeping_release_all();
    CHECK_HEAP();
    for (size_t i = 0; i < 8; i++)
        hold_zeroed(4000);
    free_down_to(first);
}

static void run_scenario(void)
{
    errno = UNTOUCHED_ERRNO;
    for (size_t bytes = 10; bytes < MEBIBYTES(16); bytes *= 4)
        hold(malloc(bytes), bytes);
    hold(memalign(MEBIBYTES(8), 5000), 5000);
    /* Small objects in a heap of this size get huge pages. */
    for (size_t i = 0; i < 32; i++)
        hold(malloc(KIBIBYTES(8)), KIBIBYTES(8));

    pthread_t thread;
    if (pthread_create(&thread, NULL, allocate_in_thread, NULL) == 0)
        pthread_join(thread, NULL);
    errno = UNTOUCHED_ERRNO;
    free_down_to(4);
    use_many_spans();
    scatter_survivors();

    /* Dirty pages must not pass for zero, whether or not their release has worked. */
    housekeeping_release_all();
    for (size_t round = 0; round < 6; round++) {
        hold_zeroed(round == 0 ? MEBIBYTES(33) : round % 2 ? MEBIBYTES(3) : KIBIBYTES(200));
        free_down_to(4);
        if (round > 3)
            housekeeping_release_all();
    }

    hold(malloc(KIBIBYTES(300)), KIBIBYTES(300));
    for (size_t bytes = MEBIBYTES(5); bytes <= MEBIBYTES(80); bytes *= 2)
        grow_last(bytes);
    hold(malloc(MEBIBYTES(100)), MEBIBYTES(100));
    grow_last(MEBIBYTES(130));
    free_down_to(2);
    housekeeping_make_room(1); /* unmaps the reserve */
    hold(malloc(MEBIBYTES(9)), MEBIBYTES(9));
    free_down_to(0);
}

static void run_and_recover(void)
{
    run_scenario();
    CHECK_HEAP();
    first_refused = last_refused = 0;
    for (size_t bytes = 10; bytes < MEBIBYTES(16); bytes *= 16)
        hold(malloc(bytes), bytes);
    hold_zeroed(KIBIBYTES(300));
    free_down_to(0);
    housekeeping_release_all();
    CHECK_HEAP();
    /* What remains is glibc's, for the thread. */
    CHECK(footprint_bytes() < MEBIBYTES(1));
}

/* False if the scenario makes fewer calls than that. */
static bool try_refusing(size_t first, size_t last)
{
    tally->has_refused = false;
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        first_refused = first;
        last_refused = last;
        run_and_recover();
        _exit(0);
    }
    int status = 0;
    if (waitpid(child, &status, 0) != child || status != 0) {
        fprintf(stderr, "failed with %zu KiB pages, refusing call %zu%s\n", os_page_bytes() >> 10,
                first, last > first ? " and all after it" : "");
        exit(1);
    }
    return tally->has_refused;
}

int main(void)
{
    /* The heap must be untouched at each fork, so that its very first calls fail too. */
    setvbuf(stdout, NULL, _IONBF, 0);
    tally = mmap(NULL, sizeof *tally, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(tally != MAP_FAILED);
    for (kernel_page_bytes = KIBIBYTES(4); kernel_page_bytes <= KIBIBYTES(64);
         kernel_page_bytes *= 16) {
        *tally = (struct tally){0};
        for (size_t call = 1; try_refusing(call, call); call++)
            try_refusing(call, SIZE_MAX);
        CHECK(call_count == 0);
        CHECK(tally->mmap_count && tally->munmap_count && tally->madvise_count &&
              tally->mremap_count && tally->null_count);
        printf("faults: %zu KiB pages: passed, refusing %zu mmap, %zu munmap, %zu mremap and "
               "%zu madvise calls in turn\n",
               os_page_bytes() >> 10, tally->mmap_count / 2, tally->munmap_count / 2,
               tally->mremap_count / 2, tally->madvise_count / 2);
    }
    return 0;
}
