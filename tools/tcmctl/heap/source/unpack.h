/* Core dumps as systemd-coredump stores them: compressed with zstd, xz or LZ4. None of these can be
 * read out of order, so the core is first unpacked to a sparse scratch file. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* If the image's `fd` is compressed, replaces it. A stream that is cut or damaged gives the part
 * before that, with a warning. Returns 0, or fails the image. */
int unpack_if_compressed(struct image *image, const char *scratch_directory);
