/* Gives idle memory back at once, where no thread will be there to do it on time.
 *
 * Threads: any, holding no lock. unattended_release: whoever is on duty (agent.c). */
#pragma once

#include <stdbool.h>

bool unattended_has_too_much(void);

/* For a process that has earned the thread and cannot start it. Like glibc's threshold for
 * trimming, the amount that it keeps rises if the program soon takes the memory back. */
void unattended_release(void);

/* For a process with one thread. Its child may go on as a daemon, and sleep. And the parent would
 * pay a page fault to reuse each of those pages anyway. */
void unattended_release_before_fork(void);
