/* Copies all that a live process has written, in one stop that is as short as it can be made. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Forgets all that was read. The copy goes to a file in the directory if one is given, else to a
 * file or to memory, as suits its size. Returns 0, or fails the image. */
int capture_process(struct image *image, const char *scratch_directory);
