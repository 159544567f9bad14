/* Any ledger gives a profile that fits an incident's file, with figures that cannot overflow. */
#include "common/basics.h"
#include "common/ledger_reader.h"
#include "common/report.h"
#include "proto/window.h"
#include "tests/fuzz/fuzz.h"

#include <string.h>
#include <sys/mman.h>

enum {
    MOST_STACK_BYTES = 1024
};

/* No fuzzer would find a row's id by itself. */
static void sign_rows(uint8_t *ledger, size_t size)
{
    for (size_t at = LEDGER_UNIT_BYTES; at + sizeof(struct ledger_row) <= size;
         at += LEDGER_UNIT_BYTES) {
        struct ledger_row *row = (void *)(ledger + at);
        if (row->id == 0 && row->depth <= (size - at - sizeof *row) / sizeof *row->frames)
            row->id = ledger_stack_id(row->frames, row->depth);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < sizeof(struct ledger_header))
        return 0;
    CLEANUP(arena_free) struct arena arena = {0};
    uint8_t *ledger = memcpy(arena_array(&arena, size, 1), data, size);
    sign_rows(ledger, size);
    CLEANUP(cleanup_close) int fd = memfd_create("ledger", 0);
    FUZZ_CHECK(pwrite(fd, ledger, size, WINDOW_BYTES) == (ssize_t)size);

    Tcm__Picture picture = TCM__PICTURE__INIT;
    struct ledger_wish wish = {size % (LEDGER_NOW + 1), 1700000000000, MOST_STACK_BYTES};
    ledger_read(fd, wish, size, &arena, &picture);
    const Tcm__Picture *copy = arena_copy(&arena, &picture.base);
    size_t packed_bytes = 0;
    for (size_t i = 0; copy->profile && i < copy->profile->n_stacks; i++) {
        const Tcm__Stack *stack = copy->profile->stacks[i];
        FUZZ_CHECK(stack->live_bytes <= REPORT_MAX_BYTES &&
                   stack->grown_bytes <= stack->live_bytes);
        packed_bytes += stack->n_frames ? tcm__stack__get_packed_size(stack) : 0;
    }
    FUZZ_CHECK(packed_bytes <= MOST_STACK_BYTES);
    return 0;
}
