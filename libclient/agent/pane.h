/* This process's side of the window (proto/window.h): the mapping, and what is written to it. While
 * there is no window, showing does nothing.
 *
 * Threads: pane_window, pane_show_exit and pane_show_reason: any. The others need the
 *          housekeeping lock. */
#pragma once

#include "libclient/profile/ledger_writer.h"
#include "proto/stats.h"
#include "proto/window.h"

/* On a page that a fork zeroes, so that no child uses its parent's window, however it was made. */
struct pane_anchor {
    struct ledger_anchor file;
    _Atomic uint64_t obeyed_sequence;
};

extern HIDDEN struct pane_anchor *_Atomic pane_anchor;

/* NULL if there is none. The address stays valid, though a new window may take its place. */
static ALWAYS_INLINE struct window *pane_window(void)
{
    return pane_anchor->file.window;
}

/* Call once, at load. */
void pane_note_name(void);

/* Makes a new, empty window. Returns its descriptor, or a negative errno. No orders may be being
 * obeyed meanwhile. */
int pane_make(void);

void pane_show_stats(const uint64_t stats[STAT_COUNT]);
void pane_show_settings(void);
void pane_show_details(void);

/* The process is running exit, so its end is no incident. */
void pane_show_exit(void);

void pane_show_reason(enum agent_reason reason);
enum agent_reason pane_reason(void);

void pane_after_fork_in_child(void);
