/* A burst of which a few scattered objects survive. They may cost little more than the kernel
 * pages that they touch, whatever makes the allocator release the rest. */
#include "tests/e2e/memory/subject.h"

#define BURST_BYTES (80 * MIB)
#define MOST_OBJECTS ((size_t)2 << 20)

static struct object {
    char *start; /* NULL while it is free */
    size_t bytes;
} * objects;
static size_t object_count;

/* A set of page numbers, with room for every page of a burst. */
static uintptr_t *pages;
#define PAGE_SLOT_COUNT ((size_t)1 << 16)

static int pattern_of(size_t index)
{
    return (int)(1 + index % 255);
}

/* Sizes vary a little, so that several size classes take part. */
static void burst(size_t largest_bytes)
{
    object_count = count_for(BURST_BYTES, largest_bytes);
    object_count = object_count < MOST_OBJECTS ? object_count : MOST_OBJECTS;
    objects = table_new(object_count, sizeof *objects);
    pages = table_new(PAGE_SLOT_COUNT, sizeof *pages);
    for (size_t i = 0; i < object_count; i++) {
        size_t bytes = largest_bytes - random_below(largest_bytes / 4);
        objects[i] = (struct object){memset(must(malloc(bytes)), pattern_of(i), bytes), bytes};
    }
}

static void keep_one_in(size_t count)
{
    for (size_t i = 0; i < object_count; i++) {
        if (random_below(count) != 0) {
            free(objects[i].start);
            objects[i].start = NULL;
        }
    }
}

static bool add_page(uintptr_t page)
{
    size_t slot = page * 40503 % PAGE_SLOT_COUNT;
    while (pages[slot] && pages[slot] != page)
        slot = (slot + 1) % PAGE_SLOT_COUNT;
    bool is_new = !pages[slot];
    pages[slot] = page;
    return is_new;
}

/* Fills `pages`, and returns what the survivors may cost. */
static size_t find_bound_bytes(void)
{
    size_t touched_bytes = 0;
    for (size_t i = 0; i < object_count; i++) {
        uintptr_t start = (uintptr_t)objects[i].start, end = start + objects[i].bytes;
        for (uintptr_t page = start / PAGE_BYTES; start && page * PAGE_BYTES < end; page++)
            touched_bytes += add_page(page) ? PAGE_BYTES : 0;
    }
    return touched_bytes + touched_bytes / 10 + 4 * MIB;
}

/* Sparse enough to leave most kernel pages free, and dense enough to pin most spans. */
static size_t scatter_survivors(void)
{
    size_t bytes = begin();
    burst(bytes);
    keep_one_in(5 + 5 * PAGE_BYTES / bytes);
    return find_bound_bytes();
}

/* calloc finds an allocator that takes a partly released hole for zero. */
static void refill_and_check(void)
{
    for (size_t i = 0; i < object_count; i++) {
        struct object *object = &objects[i];
        if (object->start)
            continue;
        object->start = must(i % 2 ? malloc(object->bytes) : calloc(1, object->bytes));
        CHECK(i % 2 || is_filled(object->start, 0, object->bytes));
        memset(object->start, pattern_of(i), object->bytes);
    }
    for (size_t i = 0; i < object_count; i++)
        CHECK(is_filled(objects[i].start, pattern_of(i), objects[i].bytes));
}

CASE(survivors_are_trimmed)
{
    size_t bound_bytes = scatter_survivors();
    malloc_trim(0);
    CHECK_AT_MOST(held_bytes(), bound_bytes);
    refill_and_check();
}

CASE(survivors_are_left_idle)
{
    size_t bound_bytes = scatter_survivors();
    WAIT_FOR_AT_MOST(held_bytes(), bound_bytes);
    refill_and_check();
}

CASE(survivors_are_released_from_outside)
{
    size_t bound_bytes = scatter_survivors();
    pause_for_test();
    CHECK_AT_MOST(held_bytes(), bound_bytes);
    refill_and_check();
}

CASE(survivors_are_limited_from_outside)
{
    size_t bound_bytes = scatter_survivors();
    pause_for_test();
    WAIT_FOR_AT_MOST(held_bytes(), bound_bytes);
    refill_and_check();
}

/* It does not refill, as its cgroup has no room for that. */
CASE(survivors_come_under_pressure)
{
    size_t bound_bytes = scatter_survivors();
    pause_for_test();
    WAIT_FOR_AT_MOST(held_bytes(), bound_bytes);
    for (size_t i = 0; i < object_count; i++)
        CHECK(!objects[i].start || is_filled(objects[i].start, pattern_of(i), objects[i].bytes));
}

static uint64_t read_entry(int fd, uint64_t index)
{
    uint64_t entry;
    CHECK(pread(fd, &entry, sizeof entry, (off_t)(index * sizeof entry)) == sizeof entry);
    return entry;
}

/* The huge pages in which a survivor lies. The kernel holds each whole, however little of it is
 * still mapped. The bits are in the kernel's Documentation/admin-guide/mm/pagemap.rst. */
static size_t pinned_huge_bytes(void)
{
    const uint64_t frame_mask = (UINT64_C(1) << 55) - 1, is_huge = UINT64_C(1) << 22;
    static uint64_t seen[1024];
    size_t seen_count = 0;
    int map = open("/proc/self/pagemap", O_RDONLY), flags = open("/proc/kpageflags", O_RDONLY);
    CHECK(map >= 0 && flags >= 0);

    for (size_t slot = 0; slot < PAGE_SLOT_COUNT; slot++) {
        uint64_t entry = pages[slot] ? read_entry(map, pages[slot]) : 0;
        uint64_t frame = entry >> 63 ? entry & frame_mask : 0; /* none while it is being moved */
        if (!frame || !(read_entry(flags, frame) & is_huge))
            continue;
        CHECK(seen_count < LENGTH(seen));
        seen[seen_count] = frame / (HUGE_PAGE_BYTES / PAGE_BYTES);
        size_t first = 0;
        while (seen[first] != seen[seen_count])
            first++;
        seen_count += first == seen_count;
    }
    close(map);
    close(flags);
    return seen_count * HUGE_PAGE_BYTES;
}

/* Does at once what khugepaged would, where libtcm has found huge pages too slow to wait for. The
 * kernel refuses the ranges without advice. */
static void collapse_advised_ranges(void)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    CHECK(maps);
    unsigned long start, end;
    while (fscanf(maps, "%lx-%lx%*[^\n]", &start, &end) == 2)
        if (start % HUGE_PAGE_BYTES == 0 && end % HUGE_PAGE_BYTES == 0)
            syscall(SYS_madvise, start, end - start, MADV_COLLAPSE);
    fclose(maps);
}

CASE(huge_pages_are_split)
{
    size_t bytes = begin();
    burst(bytes);
    collapse_advised_ranges();
    /* Without huge pages this case would show nothing. Larger sizes are free to go without. */
    CHECK(bytes > KIB || proc_bytes("/proc/self/smaps_rollup", "AnonHugePages:") > 8 * MIB);
    keep_one_in(5 + MIB / bytes);
    size_t bound_bytes = find_bound_bytes() + 4 * MIB;
    WAIT_FOR_AT_MOST(held_bytes(), bound_bytes);
    WAIT_FOR_AT_MOST(pinned_huge_bytes(), bound_bytes);
    refill_and_check();
}
