/* Holds all threads of a live process still for a moment, by ptrace and with no signal.
 *
 * The tracer is a thread that lives for just that moment. The kernel lets a tracer's threads go
 * when it ends, so the process runs on even if tcmctl is killed. One that was stopped stays
 * stopped. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

typedef int freeze_work_fn(struct image *image, void *context);

/* Stops the image's process, fills in its threads and `stopped_ms`, does the work and resumes it.
 * Returns what the work returned, or fails the image. The work must not wait for a terminal. */
int freeze_during(struct image *image, freeze_work_fn *work, void *context);
