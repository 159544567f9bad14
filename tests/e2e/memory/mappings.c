/* Freed memory gives back its address space and its commit charge, and a giant block its pages. */
#include "tests/e2e/memory/subject.h"

static void *map(size_t bytes, int protection)
{
    return mmap(NULL, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static char **allocate_untouched(size_t count, size_t bytes)
{
    char **blocks = table_new(count, sizeof *blocks);
    for (size_t i = 0; i < count; i++)
        blocks[i] = must(malloc(bytes));
    return blocks;
}

CASE(address_space_comes_back)
{
    size_t bytes = begin(), count = count_for(256 * MIB, bytes), total_bytes = count * bytes;
    size_t limit_bytes = status_bytes("VmSize:") + total_bytes / 2 * 3;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){limit_bytes, limit_bytes}) == 0);

    free_each(allocate_untouched(count, bytes), count);
    WAIT_FOR_AT_MOST(status_bytes("VmSize:"), limit_bytes - total_bytes);
    CHECK(map(total_bytes, PROT_READ) != MAP_FAILED);
}

/* The kernel refuses to fork a process with one writable mapping that is larger than its memory
 * and swap. The cap keeps the blocks' headers and page tables small on a large machine. */
CASE(commit_charge_comes_back)
{
    size_t bytes = begin(), most_blocks = 8192;
    size_t machine_bytes =
        proc_bytes("/proc/meminfo", "MemTotal:") + proc_bytes("/proc/meminfo", "SwapTotal:");
    size_t count = count_for(machine_bytes / 4 * 5, bytes);
    count = count < most_blocks ? count : most_blocks;

    free_each(allocate_untouched(count, bytes), count);
    WAIT_FOR_AT_MOST(committed_bytes(), 64 * MIB + count * bytes / 100);
    in_child(allocate_once);
}

CASE(freed_giant_makes_room_for_a_mapping)
{
    size_t bytes = begin();
    free(touch(must(malloc(bytes)), bytes));
    void *mapping = map(bytes, PROT_READ | PROT_WRITE);
    CHECK(mapping != MAP_FAILED);
    touch(mapping, bytes);
    CHECK_AT_MOST(peak_bytes(), with_allowance(bytes));
}

/* The new copy never fits the hole of the one before last, and small objects settle in between. */
CASE(giant_is_reloaded_a_little_larger)
{
    size_t bytes = begin();
    void *old = NULL;
    for (int reload = 0; reload < 6; reload++) {
        bytes += 200 * KIB;
        void *new = touch(must(malloc(bytes)), bytes);
        allocate_all(256 * KIB, 200);
        free(old);
        old = new;
    }
    CHECK_AT_MOST(peak_bytes(), with_allowance(2 * bytes));
}

static size_t mapping_count(void)
{
    FILE *maps = must(fopen("/proc/self/maps", "r"));
    size_t count = 0;
    for (int next; (next = getc(maps)) != EOF;)
        count += next == '\n';
    fclose(maps);
    return count;
}

CASE(many_giants_take_few_mappings)
{
    size_t bytes = begin(), count = 4000, default_max_map_count = 65530;
    char **blocks = allocate_untouched(count, bytes);
    CHECK_AT_MOST(mapping_count(), default_max_map_count / 10);
    /* Holes keep the kernel from merging neighbours. */
    for (size_t i = 0; i < count; i += 2)
        free(blocks[i]);
    malloc_trim(0);
    CHECK_AT_MOST(mapping_count(), default_max_map_count / 10);
}

/* Without a limit, libtcm would by then be keeping the pages for the next round. */
CASE(repeated_bursts_leave_room_under_a_limit)
{
    size_t bytes = begin(), count = 170 * MIB / bytes;
    char **blocks = table_new(count, sizeof *blocks);
    rlim_t limit_bytes = status_bytes("VmSize:") + count * bytes + 100 * MIB;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){limit_bytes, limit_bytes}) == 0);
    for (size_t round = 0; round < 6; round++) {
        for (size_t i = 0; i < count; i++)
            touch(blocks[i] = must(malloc(bytes)), bytes);
        free_each(blocks, count);
    }
    CHECK(map(count * bytes, PROT_NONE) != MAP_FAILED);
}
