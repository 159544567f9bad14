#include "libclient/heap/huge_pages.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/huge_page_cost.h"
#include "libclient/heap/page_map.h"
#include "libclient/os/lock.h"
#include "libclient/os/process.h"

/* Below this, the unused end of one huge page would be much of what the process has allocated. */
#define MIN_GROWTH_BYTES MEBIBYTES(12)
/* Large objects also waste their ends, which are rounded up. */
#define MIN_BULK_GROWTH_BYTES MEBIBYTES(24)
/* A trial adds this to the peak, if the program never touches the block. */
#define MAX_TRIED_BYTES MEBIBYTES(4)
#define MIN_WATCHED_BYTES KIBIBYTES(128)
/* A wrong guess wastes at most this, and a tenth of what the program is known to have filled. */
#define BASE_CREDIT_BYTES MEBIBYTES(6)
enum {
    VERIFIED_BYTES_PER_CREDIT = 10,
    WATCHED_COUNT = 8,
    SAMPLE_COUNT = 16,
    DENSE_COUNT = SAMPLE_COUNT - 1,
    /* So a heap that is not yet large keeps all that it has left to khugepaged. */
    ADVISED_COUNT = HUGE_PAGE_COST_LARGE_HEAP_BYTES / OS_HUGE_PAGE_BYTES,
};

struct range {
    uintptr_t start;
    size_t bytes;
};

struct evidence {
    size_t count;
    size_t bytes;
    struct range ranges[WATCHED_COUNT];
};

static struct lock lock;
static struct evidence watched;
static size_t verified_bytes; /* since the last evidence to the contrary */
static size_t credit_bytes;

/* The page heap's advised ranges, as the first unit's number and, in the high half, the count. */
static _Atomic uint64_t advised[ADVISED_COUNT];
static _Atomic size_t advice_count;
static _Atomic uint64_t advised_bytes;
static _Atomic size_t settled_bytes; /* the footprint from which growth counts */

bool huge_pages_are_allowed(void)
{
    /* With larger base pages, a huge page is 32 MiB or more. */
    return settings_value(TUNABLE_HUGE_PAGES) && os_page_bytes() == SMALL_PAGE_BYTES;
}

/* Of one page from each of SAMPLE_COUNT equal parts, at a place that no stride of the program's is
 * likely to share. */
static bool has_written_pages(const struct evidence *evidence, size_t wanted_count,
                              bool (*is_written)(uintptr_t page))
{
    size_t part_bytes = evidence->bytes / SAMPLE_COUNT;
    for (size_t i = 0; wanted_count > 0 && wanted_count <= SAMPLE_COUNT - i; i++) {
        size_t offset = i * part_bytes + part_bytes / 61 * (i * 37 % 61);
        const struct range *range = evidence->ranges;
        for (; offset >= range->bytes; range++)
            offset -= range->bytes;
        wanted_count -= is_written(round_down(range->start + offset, os_page_bytes()));
    }
    return wanted_count == 0;
}

static struct evidence evidence_of(uintptr_t start, size_t bytes)
{
    return (struct evidence){.count = 1, .bytes = bytes, .ranges = {{start, bytes}}};
}

bool huge_pages_is_dense(uintptr_t start, size_t bytes)
{
    struct evidence evidence = evidence_of(start, bytes);
    return has_written_pages(&evidence, DENSE_COUNT, os_page_seems_written);
}

/* Under the lock, which it drops to ask the kernel. */
static void renew_credit(void)
{
    struct evidence evidence = watched;
    watched.count = watched.bytes = 0;
    lock_release(&lock);
    bool is_verified = has_written_pages(&evidence, DENSE_COUNT, os_page_seems_written);
    lock_acquire(&lock);
    verified_bytes = is_verified ? min_size(verified_bytes + evidence.bytes, footprint_bytes()) : 0;
    credit_bytes = is_verified ? BASE_CREDIT_BYTES + verified_bytes / VERIFIED_BYTES_PER_CREDIT : 0;
}

static size_t spend_credit(size_t least_bytes, size_t most_bytes)
{
    lock_acquire(&lock);
    /* Credit that is left over does not outlast much new evidence, and little earns none. */
    if (watched.bytes >= BASE_CREDIT_BYTES ||
        (credit_bytes < most_bytes && watched.count >= WATCHED_COUNT))
        renew_credit();
    size_t bytes = credit_bytes < least_bytes ? 0 : min_size(credit_bytes, most_bytes);
    credit_bytes -= bytes;
    lock_release(&lock);
    return bytes;
}

size_t huge_pages_grant(enum page_use use, size_t least_bytes, size_t most_bytes)
{
    size_t heap_bytes = footprint_bytes();
    if (heap_bytes < load_relaxed(settled_bytes))
        store_relaxed(settled_bytes, heap_bytes);
    size_t growth_bytes = use == PAGE_USE_DENSE || most_bytes > OS_HUGE_PAGE_BYTES
                              ? MIN_GROWTH_BYTES
                              : MIN_BULK_GROWTH_BYTES;
    if (!huge_pages_are_allowed() || heap_bytes < load_relaxed(settled_bytes) + growth_bytes)
        return 0;
    return use == PAGE_USE_DENSE ? most_bytes : spend_credit(least_bytes, most_bytes);
}

void huge_pages_watch(uintptr_t start, size_t bytes)
{
    if (bytes < MIN_WATCHED_BYTES)
        return;
    lock_acquire(&lock);
    /* The newest are the best guide to what comes next. */
    struct range *range = &watched.ranges[watched.count++ % WATCHED_COUNT];
    watched.bytes += bytes - (watched.count > WATCHED_COUNT ? range->bytes : 0);
    *range = (struct range){start, bytes};
    lock_release(&lock);
}

bool huge_pages_advise_mapping(uintptr_t start, size_t bytes)
{
    bool is_advised = os_advise(start, bytes, MADV_HUGEPAGE);
    advised_bytes += is_advised ? bytes : 0;
    return is_advised;
}

static atomic_bool *may_be_huge(uintptr_t address)
{
    return &page_map_own_leaf(address)->may_be_huge[page_map_unit_index(address)];
}

void huge_pages_expect(uintptr_t start, size_t bytes)
{
    for (uintptr_t unit = round_down(start, OS_HUGE_PAGE_BYTES); unit < start + bytes;
         unit += OS_HUGE_PAGE_BYTES)
        store_relaxed(*may_be_huge(unit), true);
}

static struct range range_of(uint64_t entry)
{
    return (struct range){(uint32_t)entry * OS_HUGE_PAGE_BYTES, (entry >> 32) * OS_HUGE_PAGE_BYTES};
}

static void end_advice(uint64_t entry)
{
    if (entry)
        os_advise(range_of(entry).start, range_of(entry).bytes, MADV_NOHUGEPAGE);
}

static void touch(uintptr_t address)
{
    *(volatile char *)address = 0;
}

/* Times the first touch of the first few huge pages. Returns where the advice now ends. Bulk
 * gives the pages back, since the program's own first touch should choose their NUMA node. The
 * kernel then has them at hand, so the wait is not lost. */
static uintptr_t try_out(uintptr_t first, uintptr_t end, enum page_use use)
{
    if (!os_may(OS_TIME_THREAD) || !os_may(OS_RELEASE))
        return end;
    uintptr_t unit = first;
    do {
        int64_t before_us = os_thread_cpu_us();
        touch(unit);
        huge_page_cost_note(os_thread_cpu_us() - before_us);
        unit += OS_HUGE_PAGE_BYTES;
    } while (unit < min_size(end, first + MAX_TRIED_BYTES) && !huge_page_cost_is_too_high());
    if (use == PAGE_USE_BULK)
        os_release(first, unit - first);
    if (unit == end || !huge_page_cost_is_too_high())
        return end;
    os_advise(unit, end - unit, MADV_NOHUGEPAGE);
    return unit;
}

/* A pool of small objects may stay untouched too, and then we must not touch it either. Every large
 * heap comes here, so it does without mincore, which a filter that we have not seen may forbid. */
static bool has_written_last_objects(uintptr_t new_unit)
{
    static _Atomic uintptr_t last_unit;
    uintptr_t unit = atomic_exchange(&last_unit, new_unit);
    struct evidence evidence =
        evidence_of(unit ? unit : new_unit - OS_HUGE_PAGE_BYTES, OS_HUGE_PAGE_BYTES);
    return os_may(OS_TIME_THREAD) && has_written_pages(&evidence, 1, os_page_holds_data);
}

/* Returns how much of the range is advised now. */
static size_t advise_units(uintptr_t first, size_t bytes, enum page_use use, bool waits)
{
    if (!waits && use == PAGE_USE_BULK)
        return 0;
    bool may_touch = use == PAGE_USE_DENSE ? has_written_last_objects(first)
                                           : footprint_bytes() < HUGE_PAGE_COST_LARGE_HEAP_BYTES;
    /* With one small page there before the advice, the rest come small too, and khugepaged joins
     * them in the background. */
    if (may_touch && !waits)
        touch(first);
    if (!huge_pages_advise_mapping(first, bytes))
        return 0;
    return may_touch && waits ? try_out(first, first + bytes, use) - first : bytes;
}

void huge_pages_advise(uintptr_t start, size_t bytes, enum page_use use)
{
    uintptr_t first = round_up(start, OS_HUGE_PAGE_BYTES);
    uintptr_t end = round_down(start + bytes, OS_HUGE_PAGE_BYTES);
    if (first >= end)
        return;
    bool waits = !huge_page_cost_is_too_high();
    end = first + advise_units(first, end - first, use, waits);
    huge_page_cost_note_growth(bytes, waits);
    if (first == end)
        return;
    huge_pages_expect(first, end - first);
    uint64_t entry = first / OS_HUGE_PAGE_BYTES | (end - first) / OS_HUGE_PAGE_BYTES << 32;
    end_advice(atomic_exchange(&advised[advice_count++ % ADVISED_COUNT], entry));
}

void huge_pages_withdraw(uintptr_t start, size_t bytes)
{
    for (size_t i = 0; i < ADVISED_COUNT; i++) {
        uint64_t entry = load_relaxed(advised[i]);
        struct range range = range_of(entry);
        if (range.start < start + bytes && start < range.start + range.bytes &&
            atomic_compare_exchange_strong(&advised[i], &entry, 0))
            end_advice(entry);
    }
}

void huge_pages_break(uintptr_t start, size_t bytes)
{
    if (!page_map_contains(start))
        return;
    huge_pages_withdraw(start, bytes);
    for (uintptr_t end = start + bytes, next; start < end; start = next) {
        next = min_size(round_up(start + 1, OS_HUGE_PAGE_BYTES), end);
        if (!load_relaxed(*may_be_huge(start)))
            continue;
        if (next - start < OS_HUGE_PAGE_BYTES)
            os_split_huge_page(start);
        store_relaxed(*may_be_huge(start), false);
    }
}

void huge_pages_start_afresh(void)
{
    store_relaxed(settled_bytes, footprint_bytes());
}

uint64_t huge_pages_advised_bytes(void)
{
    return advised_bytes;
}
