/* Does for a process with no connected agent what its agent would: reports, and answers requests,
 * all from its window. */
#pragma once

#include "daemon/roles/roster.h"

/* Gives the roster a report if anything has changed. False if the process has left its window, or
 * has spoilt it; the process is then removed soon, unless its agent is connected. */
bool window_reader_look(struct roster *roster, struct process *process, uint64_t now_ms);

/* Sees to the process's requests. It may remove the process. */
void window_reader_serve(struct roster *roster, struct process *process);
