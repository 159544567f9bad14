/* Whether huge pages are worth waiting for. One takes a tenth of the time of its 512 small faults
 * if the kernel has it at hand. It takes five times as long as they do if the kernel must compact
 * memory first, or if a hypervisor had taken the page away. So the heap times its huge pages, and
 * stops waiting for more once they have cost more than they saved.
 *
 * A thread that is loading a large heap waits regardless. It would soon use up the kernel's loose
 * small pages too, and then those are no quicker.
 * Threads: any; nothing here locks, and a lost update costs one more huge page. */
#pragma once

#include "libclient/heap/terms.h"

#define HUGE_PAGE_COST_LARGE_HEAP_BYTES MEBIBYTES(128)

/* The spans that this thread has taken since it last made the heap grow. The page heap adds to it.
 */
extern HIDDEN THREAD_LOCAL size_t huge_page_cost_taken_bytes;

/* Call when the footprint includes the pages in question. */
bool huge_page_cost_is_too_high(void);

/* Notes how long the first touch of a huge page took. */
void huge_page_cost_note(int64_t fault_us);

/* Notes that the heap has grown by this much where it would have liked huge pages. After enough
 * growth without them, they are worth another try. */
void huge_page_cost_note_growth(size_t bytes, bool has_waited);
