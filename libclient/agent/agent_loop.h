/* The agent thread's work: timed housekeeping, and the conversation with tcmd. It wakes less and
 * less often while no number changes. */
#pragma once

#include <stdbool.h>

/* Never returns. */
void agent_loop_run(bool may_connect);
