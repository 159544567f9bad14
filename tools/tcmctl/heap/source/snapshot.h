/* Makes an image of a snapshot. Unlike a core dump, one that is cut or damaged is refused whole. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

bool snapshot_has_magic(const uint8_t *file, size_t file_bytes);

/* For an image whose `fd` is open, and mapped at `file`. Returns 0, or fails the image. */
int snapshot_parse(struct image *image);
