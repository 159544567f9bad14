/* Keeps the ledger (proto/ledger.h) in this process's window. It is opened when there is first
 * something to write, so a process that takes no samples maps and touches nothing.
 *
 * A row is known by its offset, which is never 0. tcmd can write to the file too, so no number that
 * is read back from it is used unchecked as an offset or a length.
 *
 * Threads: under the sample store's lock, but for the two that say otherwise. */
#pragma once

#include "libclient/profile/sample.h"
#include "proto/ledger.h"
#include "proto/window.h"

/* On a page that a fork zeroes, so that no child writes to its parent's file. */
struct ledger_anchor {
    struct window *_Atomic window;
    size_t file_bytes;
    bool is_open;
};

/* Puts a new window in the anchor, and leaves the old ledger, if any. */
void ledger_writer_move_to(struct ledger_anchor *anchor, struct window *window, size_t file_bytes);

bool ledger_writer_is_open(void);
/* False if there is no window, or it cannot be mapped. The functions below need an open ledger. */
bool ledger_writer_open(void);

/* Returns a row with nothing in it, or else that of the stacks that are not kept. */
uint32_t ledger_writer_take_row(const uintptr_t *frames, size_t depth);

/* For a row with nothing live. False if it must stay, since it held something at a mark. */
bool ledger_writer_give_row(uint32_t row, size_t depth);

/* Enters a sample that was taken before the ledger was opened, and so is no growth. */
void ledger_writer_carry_over(uint32_t row, const struct sample *sample);
void ledger_writer_add(uint32_t row, const struct sample *sample);
void ledger_writer_remove(uint32_t row, const struct sample *sample);

/* Brings all else up to date: the header, the modules, and the window's figures of samples and of
 * the heap. */
void ledger_writer_show(const struct sample_totals *totals);

void ledger_writer_mark_failure(const uintptr_t frames[], size_t depth);

/* Counts a failed allocation in the window. Any thread may call, with or without a ledger. */
void ledger_writer_count_failure(size_t bytes);

/* For the only thread of a child. */
void ledger_writer_after_fork_in_child(void);
