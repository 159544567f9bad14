/* Makes an image of a running process. Its pages are copied when they are first read, and then stay
 * as they were, so whatever was read during a stop is consistent ever after.
 *
 * Each function returns 0, or fails the image. */
#pragma once

#include "tools/tcmctl/heap/source/freeze.h"

/* Does not stop the process. */
int live_open(struct image *image, uint32_t pid);

/* Forgets all that was read, and does the work while the process is stopped. */
int live_read_stopped(struct image *image, freeze_work_fn *work, void *context,
                      uint64_t *stopped_ms);

/* Forgets all that was read, and stops the process to copy everything that it has written: to a
 * file in the directory if one is given, else to a file or to memory, as suits its size. */
int live_capture(struct image *image, const char *scratch_directory, uint64_t *stopped_ms);

void live_close(struct image *image);
