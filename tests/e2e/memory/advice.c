/* The program's own madvise works on its block, and ends when the block is freed. */
#include "tests/e2e/memory/subject.h"

static void advise_and_free(size_t bytes, size_t count, int advice)
{
    char **blocks = table_new(count, sizeof *blocks);
    for (size_t i = 0; i < count; i++) {
        CHECK(posix_memalign((void **)&blocks[i], PAGE_BYTES, bytes) == 0);
        CHECK(madvise(blocks[i], bytes / PAGE_BYTES * PAGE_BYTES, advice) == 0);
        touch(blocks[i], bytes);
    }
    free_each(blocks, count);
}

/* Who gets the memory next: a block of the same size, smaller blocks, and small objects. */
static struct {
    char *start;
    size_t bytes;
} heirs[64];

static void inherit_from(int advice)
{
    size_t bytes = begin();
    advise_and_free(bytes, 2, advice);
    for (size_t i = 0; i < LENGTH(heirs); i++) {
        heirs[i].bytes = i == 0 ? bytes : i < 4 ? bytes / 8 : i * 100;
        heirs[i].start = memset(must(malloc(heirs[i].bytes)), 7, heirs[i].bytes);
    }
}

static void check_heirs(void)
{
    for (size_t i = 0; i < LENGTH(heirs); i++)
        CHECK(is_filled(heirs[i].start, 7, heirs[i].bytes));
}

CASE(dontfork_ends_with_the_block)
{
    inherit_from(MADV_DONTFORK);
    in_child(check_heirs);
}

CASE(wipeonfork_ends_with_the_block)
{
    inherit_from(MADV_WIPEONFORK);
    in_child(check_heirs);
}

static size_t undumped_heir_count(void)
{
    FILE *smaps = must(fopen("/proc/self/smaps", "r"));
    size_t count = 0;
    uintptr_t start = 0, end = 0;
    for (char line[PATH_MAX + 128]; fgets(line, sizeof line, smaps);) {
        char *rest;
        uintptr_t number = strtoul(line, &rest, 16);
        if (*rest == '-') {
            start = number;
            end = strtoul(rest + 1, NULL, 16);
        }
        if (strncmp(line, "VmFlags:", 8) != 0 || !strstr(line, " dd"))
            continue;
        for (size_t i = 0; i < LENGTH(heirs); i++) {
            uintptr_t heir = (uintptr_t)heirs[i].start;
            count += heir < end && heir + heirs[i].bytes > start;
        }
    }
    fclose(smaps);
    return count;
}

CASE(dontdump_ends_with_the_block)
{
    inherit_from(MADV_DONTDUMP);
    CHECK(undumped_heir_count() == 0);
}

/* Judged by its cost, since the allocator may give the same advice for reasons of its own. */
CASE(hugepage_ends_with_the_block)
{
    size_t bytes = begin(), count = count_for(64 * MIB, bytes), heir_count = count * bytes / MIB;
    advise_and_free(bytes, count, MADV_HUGEPAGE);
    WAIT_FOR_AT_MOST(held_bytes(), with_allowance(0));
    for (size_t i = 0; i < heir_count; i++)
        touch(must(malloc(MIB)), 1);
    CHECK_AT_MOST(held_bytes(), with_allowance(heir_count * 2 * PAGE_BYTES));
}

/* The whole huge pages in a new block. Sparse blocks come first, to which an allocator may
 * answer by forbidding huge pages. */
static char *whole_huge_pages(size_t *inner_bytes)
{
    size_t bytes = begin();
    for (int i = 0; i < 8; i++)
        touch(must(malloc(bytes)), 1);
    char *block = must(malloc(bytes));
    char *start = (char *)round_up((uintptr_t)block, HUGE_PAGE_BYTES);
    *inner_bytes = excess((uintptr_t)block + bytes, (uintptr_t)start);
    *inner_bytes -= *inner_bytes % HUGE_PAGE_BYTES;
    CHECK(*inner_bytes > 0);
    return start;
}

static size_t huge_bytes(void)
{
    return proc_bytes("/proc/self/smaps_rollup", "AnonHugePages:");
}

CASE(own_hugepage_works)
{
    size_t bytes;
    char *start = whole_huge_pages(&bytes);
    size_t before_bytes = huge_bytes();
    CHECK(madvise(start, bytes, MADV_HUGEPAGE) == 0);
    touch(start, bytes);
    /* Half, as a fault falls back to small pages when the kernel has no huge one at hand. */
    CHECK(huge_bytes() >= before_bytes + bytes / 2);
}

CASE(own_collapse_works)
{
    size_t bytes;
    char *start = whole_huge_pages(&bytes);
    for (size_t offset = 0; offset < bytes; offset += HUGE_PAGE_BYTES)
        start[offset] = 7;
    int result;
    WAIT_UNTIL((result = madvise(start, bytes, MADV_COLLAPSE)) == 0 || errno != EAGAIN);
    CHECK(result == 0 && huge_bytes() >= bytes);
    for (size_t offset = 0; offset < bytes; offset += HUGE_PAGE_BYTES)
        CHECK(start[offset] == 7);
}
