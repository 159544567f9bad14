/* Whether huge pages are worth waiting for. One takes a tenth of the time of its 512 small faults
 * if the kernel has it at hand. It takes five times as long as they do if the kernel must compact
 * memory first, or if a hypervisor had taken the page away. So a heap times its first huge pages,
 * and stops waiting for more once they have cost more than they saved.
 *
 * A large heap waits regardless. It would soon have used up the kernel's loose small pages too.
 * Threads: any; nothing here locks, and a lost update costs one more huge page. */
#pragma once

#include "libclient/heap/terms.h"

#define HUGE_PAGE_COST_MAX_HEAP_BYTES MEBIBYTES(128)

enum huge_page_cost {
    HUGE_PAGE_COST_UNDER_TRIAL, /* time the next one */
    HUGE_PAGE_COST_TOO_HIGH,
    HUGE_PAGE_COST_ACCEPTED,
};

enum huge_page_cost huge_page_cost_now(void);

/* Notes how long the first touch of a huge page took. */
void huge_page_cost_note(int64_t fault_us);
