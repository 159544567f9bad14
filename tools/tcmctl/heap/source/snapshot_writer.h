/* Saves an image as a snapshot: all that it has read of the process, and the files of the modules,
 * so that names outlast an upgrade or a container. Only its owner may read it. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* So that no process is stopped in vain. Returns 0, or fails the image. */
int snapshot_writer_check(struct image *image, const char *path);

/* The file appears whole or not at all. Returns its size, or fails the image. */
int64_t snapshot_writer_save(struct image *image, const char *path);
