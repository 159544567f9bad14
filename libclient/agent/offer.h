/* Sees to it that tcmd has this process's window: it offers one at first, and again when tcmd has
 * started anew or has stopped looking. An offer waits for nothing, and leaves no descriptor open.
 * While tcmd looks at the window, nothing here makes a system call.
 *
 * Threads: offer_renew: whoever is on duty (agent.c), holding no lock. The others: any. */
#pragma once

#include "libclient/os/compiler.h"

bool offer_is_due(int64_t now_ms);

/* If `offers` is false, it only looks for tcmd's socket. */
void offer_renew(int64_t now_ms, bool offers);

/* Whether tcmd's socket was there at the last look. */
bool offer_has_taker(void);

/* Whether tcmd has looked at the window within that time. */
bool offer_is_attended(int64_t within_ms);

void offer_after_fork_in_child(void);
