/* A file for what is too large for memory. It has no name, so nothing is left behind. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Opens one in `directory`; for NULL, in $TMPDIR or /var/tmp. Returns it, or fails the image. */
int scratch_open(struct image *image, const char *directory, uint64_t needed_bytes);

/* The same in memory, for a copy that is small or must not wait for a disk. */
int scratch_open_in_memory(struct image *image);

/* Has the kernel find pages for the file's first bytes now, so that a later write only copies. */
void scratch_prepare(int fd, uint64_t bytes);

/* Writes all but the pages of zeros. It stops well short of filling the disk. Returns 0 or a
 * negative errno. Any thread may call. */
int scratch_write(int fd, uint64_t offset, const uint8_t *data, size_t bytes);

/* Fails the image for such an error. */
int scratch_fail(struct image *image, int error);
