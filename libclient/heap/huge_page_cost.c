#include "libclient/heap/huge_page_cost.h"

#include "libclient/heap/footprint.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"

#define MIN_LOADED_BYTES_PER_MS KIBIBYTES(100)
enum {
    /* What 512 small faults take in a virtual machine, and twice what they take without one. */
    SMALL_FAULTS_US = 1000,
    /* The distant past says little about the kernel's supply now. */
    MAX_SAVED_US = 4 * SMALL_FAULTS_US,
    MAX_LOST_US = 8 * SMALL_FAULTS_US,
    /* So trials that all fail add a twentieth to the time of the small faults. */
    FORGIVEN_US = SMALL_FAULTS_US / 20,
};

static _Atomic int64_t saved_us;
THREAD_LOCAL size_t huge_page_cost_taken_bytes;
static THREAD_LOCAL int64_t loading_until_ms;

static void add(int64_t gained_us)
{
    int64_t balance_us = load_relaxed(saved_us) + gained_us;
    balance_us = balance_us < MAX_SAVED_US ? balance_us : MAX_SAVED_US;
    store_relaxed(saved_us, balance_us > -MAX_LOST_US ? balance_us : -MAX_LOST_US);
}

/* Not of a thread whose last huge page has mostly gone to others. */
static bool is_loading_large_heap(void)
{
    return footprint_bytes() >= HUGE_PAGE_COST_LARGE_HEAP_BYTES && footprint_over_peak(1) &&
           huge_page_cost_taken_bytes >= OS_HUGE_PAGE_BYTES / 8 * 7 &&
           os_now_ms() <= loading_until_ms;
}

bool huge_page_cost_is_too_high(void)
{
    return load_relaxed(saved_us) < 0 && !is_loading_large_heap();
}

void huge_page_cost_note(int64_t fault_us)
{
    add(SMALL_FAULTS_US - fault_us);
}

void huge_page_cost_note_growth(size_t bytes, bool has_waited)
{
    loading_until_ms = os_now_ms() + (int64_t)(bytes / MIN_LOADED_BYTES_PER_MS);
    huge_page_cost_taken_bytes = 0;
    if (!has_waited)
        add(FORGIVEN_US * (int64_t)(bytes / OS_HUGE_PAGE_BYTES));
}
