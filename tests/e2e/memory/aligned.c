/* A pool of aligned blocks, replaced at random: a freed hole is aligned already, and must serve.
 * The second size on the command line is the alignment. */
#include "tests/e2e/memory/subject.h"

CASE(aligned_blocks_churn)
{
    size_t bytes = begin(), alignment = size_argument(2);
    size_t each_bytes = round_up(bytes, alignment < PAGE_BYTES ? alignment : PAGE_BYTES);
    size_t count = count_for(each_bytes < KIB ? 8 * MIB : 32 * MIB, each_bytes);
    void **pool = table_new(count, sizeof *pool);

    for (size_t step = 0; step < 6 * count; step++) {
        void **slot = &pool[step < count ? step : random_below(count)];
        free(*slot);
        CHECK(posix_memalign(slot, alignment, bytes) == 0 && is_aligned(*slot, alignment));
        touch(*slot, bytes);
    }
    CHECK_AT_MOST(peak_bytes(), count * each_bytes / 10 * 13 + 8 * MIB);
}
