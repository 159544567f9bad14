#include "libclient/heap/huge_page_cost.h"

#include "libclient/heap/footprint.h"

enum {
    /* What 512 small faults take in a virtual machine, and twice what they take without one. */
    SMALL_FAULTS_US = 1000,
    /* Quick pages in the past say little once the kernel's supply of them has ended. */
    MAX_SAVED_US = 4 * SMALL_FAULTS_US,
};

static _Atomic int64_t saved_us;

enum huge_page_cost huge_page_cost_now(void)
{
    if (footprint_bytes() >= HUGE_PAGE_COST_MAX_HEAP_BYTES)
        return HUGE_PAGE_COST_ACCEPTED;
    return load_relaxed(saved_us) < 0 ? HUGE_PAGE_COST_TOO_HIGH : HUGE_PAGE_COST_UNDER_TRIAL;
}

void huge_page_cost_note(int64_t fault_us)
{
    int64_t balance_us = load_relaxed(saved_us) + SMALL_FAULTS_US - fault_us;
    store_relaxed(saved_us, balance_us < MAX_SAVED_US ? balance_us : MAX_SAVED_US);
}
