/* Carries out what tcmd has written in the window, after checking it as a message would be.
 *
 * Threads: orders_are_waiting: any. The others: whoever is on duty (agent.c), holding no lock. */
#pragma once

#include "libclient/agent/pane.h"

static ALWAYS_INLINE bool orders_are_waiting(void)
{
    const struct window *window = pane_window();
    if (!window)
        return false;
    uint64_t sequence = load_relaxed(window->orders_sequence);
    return sequence != load_relaxed(pane_anchor->obeyed_sequence) && sequence % 2 == 0;
}

void orders_obey(void);

/* The tuner's values are a lease. Call when no tcmd has been heard from for ORDERS_LEASE_MS. */
void orders_end_lease(void);

enum {
    ORDERS_LEASE_MS = 5000
};
