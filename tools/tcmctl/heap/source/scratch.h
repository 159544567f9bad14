/* A file for what is too large for memory. It has no name, so nothing is left behind. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Opens one in `directory`; for NULL, in $TMPDIR or /var/tmp. Returns it, or fails the image. */
int scratch_open(struct image *image, const char *directory, uint64_t needed_bytes);

/* Writes all but the pages of zeros. It stops well short of filling the disk. Returns 0, or fails
 * the image. */
int scratch_write(struct image *image, int fd, uint64_t offset, const uint8_t *data, size_t bytes);
