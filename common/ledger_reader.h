/* Reads the ledger (proto/ledger.h) of a process that may be writing it, may have died in the
 * middle of a write, or may be lying. It works on a copy, and passes over what is not whole. */
#pragma once

#include "common/arena.h"
#include "proto/ledger.h"
#include "proto/tcm.pb-c.h"

#define LEDGER_NOW LEDGER_MARK_COUNT

struct ledger_wish {
    enum ledger_mark moment; /* the peak, the last failure, or LEDGER_NOW */
    uint64_t unix_ms;
    /* Of the stacks, once they are packed. The smallest of the rest count as stacks not kept. */
    size_t most_bytes;
};

/* `fd` is a window's file, and known to be a memfd. Sets the picture's profile, growth_ms and
 * failed_frames, unless there is no ledger. `in_use_bytes` is from the last statistics. */
void ledger_read(int fd, struct ledger_wish wish, uint64_t in_use_bytes, struct arena *arena,
                 Tcm__Picture *picture);
