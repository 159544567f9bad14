/* How to get from a frame to its caller's, as a module's .eh_frame section tells it.
 *
 * Only three registers are followed: the return address, the stack pointer and the frame pointer.
 * Compilers define a frame by no others. The CFA is the stack pointer's value before the call.
 * Threads: any. Nothing here locks or allocates. */
#pragma once

#include "libclient/os/compiler.h"

enum frame_base {
    FRAME_BASE_NONE, /* the register is not saved, or in a way that is not followed */
    FRAME_BASE_CFA,
    FRAME_BASE_SP,
    FRAME_BASE_FP,
};

/* One word, so that it can be cached without a lock. All zero ends the stack. */
struct frame_rule {
    int64_t cfa_offset : 28;
    int64_t return_offset : 14; /* of the saved values, in words */
    int64_t fp_offset : 14;
    uint64_t cfa_base : 2;
    uint64_t return_base : 2;
    uint64_t fp_base : 2;
    uint64_t cfa_is_saved : 1;    /* base and offset give the CFA's address, not its value */
    uint64_t is_signal_frame : 1; /* the "return address" is that of an interrupted instruction */
};

/* `header` is the module's .eh_frame_hdr. False if it has no entry for this address. */
bool frame_rule_find(const uint8_t *header, uintptr_t address, struct frame_rule *rule);
