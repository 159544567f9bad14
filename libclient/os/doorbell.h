/* How other threads wake the background thread, whose descriptors they cannot reach. It sleeps on a
 * futex; or, while it has a socket to watch, in ppoll, where a signal finds it through a signalfd.
 * That signal is glibc's own for pthread_cancel: no program may use it, and nobody sends it to the
 * process as a whole.
 *
 * Threads: ring: any; the others: the background thread. errno is left alone. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Call first. A forked child's new thread has nothing of its predecessor's. */
void doorbell_reset(void);

/* Ends the present wait, or else the next. */
void doorbell_ring(void);

void doorbell_wait(int64_t timeout_ms);

/* Also ends when fd is writable, or readable. False if fd cannot be watched. */
bool doorbell_wait_with(int fd, bool to_write, int64_t timeout_ms);
