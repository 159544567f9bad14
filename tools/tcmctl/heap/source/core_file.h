/* Makes an image of an ELF core dump, from the kernel or from gcore, plain or compressed. A core
 * that was cut short opens with a warning. Each function returns 0, or fails the image. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Opens a snapshot too. */
int core_file_open(struct image *image, const char *path, const char *scratch_directory);

/* For a core that is in memory already, and stays there while the image is open. */
int core_file_parse(struct image *image, const uint8_t *file, size_t file_bytes);

void core_file_close(struct image *image);
