/* Makes an image of a running process. Its pages are copied when they are first read, and then stay
 * as they were, so whatever was read during a stop is consistent ever after.
 *
 * A function that can fail returns 0, or fails the image. */
#pragma once

#include "tools/tcmctl/heap/source/freeze.h"

/* Does not stop the process. */
int live_open(struct image *image, uint32_t pid);

/* Forgets all that was read, and does the work while the process is stopped. */
int live_read_stopped(struct image *image, freeze_work_fn *work, void *context);

/* Reads from the process as it is now, and returns how many bytes it could. */
size_t live_read(struct image *image, const struct region *region, uint64_t address,
                 uint8_t *buffer, size_t bytes);

void live_close(struct image *image);
