#include "libclient/heap/huge_pages.h"

#include "libclient/heap/reserve.h"
#include "libclient/heap/settings.h"
#include "libclient/os/lock.h"
#include "libclient/os/memory.h"

/* Below this, the unused end of one huge page would be much of the process. */
#define MIN_HEAP_BYTES MEBIBYTES(12)
#define MIN_PROBED_BYTES MEBIBYTES(1)
#define MIN_CREDIT_LIMIT_BYTES MEBIBYTES(16)
enum {
    PROBE_COUNT = 8,
    CREDIT_PER_PROBED_BYTE = 16
};

struct probes {
    size_t count;
    size_t bytes;
    struct {
        uintptr_t start;
        size_t bytes;
    } ranges[PROBE_COUNT];
};

static struct lock lock;
static struct probes pending_probes;
static size_t credit_bytes;
static _Atomic uint64_t filled_bytes;

static bool is_most(size_t part, size_t whole)
{
    return part >= whole / 8 * 5;
}

bool huge_pages_is_dense(uintptr_t start, size_t bytes)
{
    return is_most(os_resident_bytes(start, bytes), bytes);
}

static size_t credit_earned_by(const struct probes *probes)
{
    size_t resident_bytes = 0;
    for (size_t i = 0; i < probes->count; i++)
        resident_bytes += os_resident_bytes(probes->ranges[i].start, probes->ranges[i].bytes);
    return is_most(resident_bytes, probes->bytes) ? resident_bytes * CREDIT_PER_PROBED_BYTE : 0;
}

static bool spend_credit(size_t bytes)
{
    lock_acquire(&lock);
    if (credit_bytes < bytes && pending_probes.bytes >= MIN_PROBED_BYTES) {
        struct probes probes = pending_probes;
        pending_probes = (struct probes){0};
        lock_release(&lock);
        size_t earned_bytes = credit_earned_by(&probes);
        size_t limit_bytes = max_size(reserve_committed_bytes() / 2, MIN_CREDIT_LIMIT_BYTES);
        lock_acquire(&lock);
        credit_bytes = earned_bytes ? min_size(credit_bytes + earned_bytes, limit_bytes) : 0;
    }
    bool affordable = credit_bytes >= bytes;
    if (affordable)
        credit_bytes -= bytes;
    lock_release(&lock);
    return affordable;
}

bool huge_pages_wanted(enum page_use use, size_t bytes)
{
    /* With larger base pages, a huge page is 32 MiB or more. */
    if (!settings_value(TUNABLE_HUGE_PAGES) || os_page_bytes() != KIBIBYTES(4) ||
        reserve_committed_bytes() < MIN_HEAP_BYTES)
        return false;
    return use == PAGE_USE_DENSE || spend_credit(max_size(bytes, OS_HUGE_PAGE_BYTES));
}

static void add_probe(uintptr_t start, size_t bytes)
{
    lock_acquire(&lock);
    if (pending_probes.count < PROBE_COUNT) {
        pending_probes.ranges[pending_probes.count].start = start;
        pending_probes.ranges[pending_probes.count++].bytes = bytes;
        pending_probes.bytes += bytes;
    }
    lock_release(&lock);
}

void huge_pages_committed(enum page_use use, bool wanted, uintptr_t start, size_t bytes)
{
    uintptr_t first = round_up(start, OS_HUGE_PAGE_BYTES);
    uintptr_t end = round_down(start + bytes, OS_HUGE_PAGE_BYTES);
    if (wanted && first < end && os_fill_with_huge_pages(first, end - first))
        filled_bytes += end - first;
    if (!wanted && use == PAGE_USE_BULK && bytes >= MIN_PROBED_BYTES / PROBE_COUNT)
        add_probe(start, bytes);
}

uint64_t huge_pages_filled_bytes(void)
{
    return filled_bytes;
}
