/* Work that may block, such as asking a directory server or reading a file. It runs in a thread of
 * its own, so that the loop goes on. The work may touch only its data, and must not log. */
#pragma once

#include <event2/event.h>
#include <stdint.h>

struct job;

/* `finish` is then called from the loop, and the job is gone. */
struct job *job_start(struct event_base *base, void (*work)(void *data), void (*finish)(void *data),
                      void *data);

/* While the loop does not run: calls `finish` now, if the work ends within that time. */
void job_await(struct job *job, int patience_ms);

/* For tcmd's end. `finish` is not called, and the data stays the thread's. NULL is allowed. */
void job_abandon(struct job *job);
