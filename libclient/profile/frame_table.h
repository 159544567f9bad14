/* Finds a function's entry in a loaded module's .eh_frame, through the sorted table in its
 * .eh_frame_hdr. Both are trusted, as they are when an exception is thrown.
 *
 * Threads: any. Nothing here locks or allocates. */
#pragma once

#include "libclient/profile/cursor.h"

/* An FDE together with its CIE. */
struct frame_entry {
    uintptr_t start;
    uint64_t code_factor;
    int64_t data_factor;
    uint64_t return_register;
    bool is_signal_frame;
    struct cursor common_code;
    struct cursor code;
};

bool frame_table_find(const uint8_t *header, uintptr_t address, struct frame_entry *entry);
