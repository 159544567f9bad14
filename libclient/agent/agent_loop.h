/* The agent thread's work: timed housekeeping, the window, and the conversation with tcmd. It wakes
 * less and less often while no number changes.
 *
 * Threads: the agent only. */
#pragma once

#include <stdbool.h>

/* Without a descriptor table of its own, the agent opens nothing. */
void agent_loop_begin(bool is_isolated);

/* Sleeps until there is work or the doorbell rings, and holds no lock. False if nothing is due. */
bool agent_loop_sleep(void);
/* False once the process no longer needs the thread. */
bool agent_loop_work(void);

/* Connects without the usual wait. It does not enter the heap. */
void agent_loop_connect_now(void);
