/* The memory of an image that is a copy of a process: a live one, or a snapshot. Each region gets
 * address space of its own size. The runs that were captured lie packed in the image's file, and
 * are mapped to their places there. Any other page is read when it is first needed. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Reads whole pages of the region, and returns how many bytes it could. */
typedef size_t copy_read_fn(struct image *image, const struct region *region, uint64_t address,
                            uint8_t *buffer, size_t bytes);

/* The body of an image's `fetch`. */
const uint8_t *copy_fetch(struct image *image, struct region *region, uint64_t address,
                          uint64_t bytes, copy_read_fn *read);

/* Puts the image's runs in their places, and makes it captured. They must be in order, and each in
 * one region and in the file. Returns 0, or fails the image. */
int copy_attach_runs(struct image *image);

/* Releases the regions, and all that has been read. */
void copy_forget(struct image *image);
