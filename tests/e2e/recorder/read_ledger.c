/* Reads the window's file on its standard input as tcmd does. For now and for the peak, it prints
 * the bytes that are live, and how many frames lie in no module. */
#include "common/basics.h"
#include "common/ledger_reader.h"

#include <inttypes.h>

static bool is_in_module(const Tcm__Profile *profile, uint64_t frame)
{
    for (size_t i = 0; i < profile->n_mappings; i++)
        if (profile->mappings[i]->start < frame && frame <= profile->mappings[i]->end)
            return true;
    return false;
}

static void print_moment(enum ledger_mark moment)
{
    CLEANUP(arena_free) struct arena arena = {0};
    Tcm__Picture picture = TCM__PICTURE__INIT;
    ledger_read(STDIN_FILENO, (struct ledger_wish){moment, unix_time_ms(), SIZE_MAX}, 0, &arena,
                &picture);
    uint64_t bytes = 0, stray_count = 0;
    for (size_t i = 0; picture.profile && i < picture.profile->n_stacks; i++) {
        const Tcm__Stack *stack = picture.profile->stacks[i];
        bytes += stack->live_bytes;
        for (size_t level = 0; level < stack->n_frames; level++)
            stray_count += !is_in_module(picture.profile, stack->frames[level]);
    }
    printf("%" PRIu64 " %" PRIu64 "\n", bytes, stray_count);
}

int main(void)
{
    print_moment(LEDGER_NOW);
    print_moment(LEDGER_MARK_PEAK);
    return 0;
}
