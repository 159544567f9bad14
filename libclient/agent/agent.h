/* When the agent thread starts, and how it is kept out of the program's way: it blocks every signal
 * and has a descriptor table of its own. It never calls malloc. agent_loop.h is what it does.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include "libclient/os/compiler.h"

enum agent_mode {
    AGENT_AUTO, /* at load if tcmd's socket exists, else once the heap is worth looking after */
    AGENT_ON,
    AGENT_OFF,
};

extern HIDDEN atomic_bool agent_is_awaited;

/* Call once, at load. */
void agent_configure(enum agent_mode mode);

void agent_consider_starting(void);

/* For the end of an allocation's slow path. Not for free: libc frees with its thread lists locked.
 */
static inline void agent_start_if_due(void)
{
    if (unlikely(load_relaxed(agent_is_awaited)))
        agent_consider_starting();
}

/* The child has no agent. It gets one on its next slow path, since most children only exec. */
void agent_after_fork_in_child(void);
