/* What the program has not written does not become resident. Each block is allowed a page besides
 * those that it writes, as glibc's header takes one. */
#include "tests/e2e/memory/subject.h"

#define TOTAL_BYTES (128 * MIB)
#define READ_TOTAL_BYTES (48 * MIB)

static void check_reads_as_zero(const volatile char *block, size_t bytes)
{
    for (size_t offset = 0; offset < bytes; offset += KIB)
        CHECK(block[offset] == 0);
}

/* What reading this much of a plain mapping costs. That is nothing, unless the kernel does without
 * the shared zero page, as some for virtual machines do. No allocator can avoid it there. */
static size_t reading_cost_bytes(size_t bytes)
{
    char *probe = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(probe != MAP_FAILED);
    size_t before_bytes = proc_bytes("/proc/self/smaps_rollup", "Anonymous:");
    check_reads_as_zero(probe, MIB);
    bool costs = proc_bytes("/proc/self/smaps_rollup", "Anonymous:") >= before_bytes + MIB;
    munmap(probe, MIB);
    return costs ? bytes : 0;
}

/* What a write to each of these blocks costs beyond a page. A giant has the host's default for huge
 * pages, as it does under glibc, so it is compared with a plain mapping. */
static size_t writing_cost_bytes(size_t count, size_t bytes)
{
    if (bytes < 32 * MIB)
        return 0;
    char *probe = mmap(NULL, 8 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(probe != MAP_FAILED);
    size_t before_bytes = proc_bytes("/proc/self/smaps_rollup", "AnonHugePages:");
    probe[4 * MIB] = 1;
    bool is_huge = proc_bytes("/proc/self/smaps_rollup", "AnonHugePages:") > before_bytes;
    munmap(probe, 8 * MIB);
    return is_huge ? count * HUGE_PAGE_BYTES : 0;
}

/* Only where check_reads_as_zero looks, so that a page that was left dirty is found. */
static void write_somewhere(char *block, size_t bytes)
{
    block[random_below(bytes / KIB) * KIB] = 1;
}

/* Reading maps the shared zero page, which mincore takes for a block that has been filled. */
CASE(calloc_is_only_read)
{
    size_t bytes = begin(), count = count_for(READ_TOTAL_BYTES, bytes);
    size_t read_bytes = reading_cost_bytes(count * bytes);
    for (size_t i = 0; i < count; i++) {
        char *block = must(calloc(1, bytes));
        check_reads_as_zero(block, bytes);
        write_somewhere(block, bytes);
    }
    CHECK_AT_MOST(peak_bytes(), with_allowance(count * 2 * PAGE_BYTES + read_bytes));
}

static void remake_sparse_tables(bool are_read)
{
    size_t bytes = begin(), round_count = are_read ? 3 : 4;
    size_t count = count_for(are_read ? READ_TOTAL_BYTES : TOTAL_BYTES, bytes);
    size_t read_bytes = are_read ? reading_cost_bytes(count * bytes) : 0;
    char **tables = table_new(count, sizeof *tables);
    for (size_t round = 0; round < round_count; round++) {
        for (size_t i = 0; i < count; i++) {
            tables[i] = must(calloc(1, bytes));
            if (are_read)
                check_reads_as_zero(tables[i], bytes);
            write_somewhere(tables[i], bytes);
        }
        free_each(tables, count);
    }
    size_t used_bytes = peak_bytes();
    CHECK_AT_MOST(used_bytes, with_allowance(count * (round_count + 1) * PAGE_BYTES + read_bytes +
                                             writing_cost_bytes(count, bytes)));
}

CASE(sparse_calloc_is_reused)
{
    remake_sparse_tables(false);
}

CASE(sparse_calloc_is_read_and_reused)
{
    remake_sparse_tables(true);
}

CASE(stacks_come_from_calloc)
{
    size_t bytes = begin(), count = count_for(TOTAL_BYTES, bytes);
    for (size_t i = 0; i < count; i++)
        touch((char *)must(calloc(1, bytes)) + bytes - 64, 64);
    size_t used_bytes = peak_bytes();
    CHECK_AT_MOST(used_bytes,
                  with_allowance(count * 2 * PAGE_BYTES + writing_cost_bytes(count, bytes)));
}

CASE(untouched_malloc_follows_dense_ones)
{
    size_t bytes = begin(), count = count_for(TOTAL_BYTES, bytes);
    allocate_all(16 * MIB, 200);
    for (size_t i = 0; i < count_for(32 * MIB, bytes); i++)
        touch(must(malloc(bytes)), bytes);

    set_baseline();
    for (size_t i = 0; i < count; i++)
        must(malloc(bytes));
    CHECK_AT_MOST(peak_bytes(), with_allowance(count * PAGE_BYTES));
}

/* glibc touches these itself, for their headers. libtcm has 128 bytes for each span. */
CASE(untouched_objects_follow_dense_ones)
{
    size_t bytes = begin();
    allocate_all(16 * MIB, 200);
    set_baseline();
    for (size_t i = 0; i < TOTAL_BYTES / bytes; i++)
        must(malloc(bytes));
    CHECK_AT_MOST(peak_bytes(), with_allowance(TOTAL_BYTES / 64));
}
