/* Finds libtcm's layout descriptor (proto/layout.h) in an image, and reads through it. */
#pragma once

#include "proto/layout.h"
#include "tools/tcmctl/heap/source/image.h"

/* An optional entry that is absent is all zero, and reads as 0. */
struct descriptor {
    uint64_t address;
    struct layout_header header;
    VECTOR(struct layout_entry) entries; /* those that we do not know as well */
#define X(name, ...) struct layout_entry name;
    LAYOUT_TABLE(X)
#undef X
};

/* Returns 0, or fails the image. Afterwards the sizes and counts are fit to loop over. */
int descriptor_find(struct image *image, struct descriptor *descriptor);
void descriptor_free(struct descriptor *descriptor);

static inline uint64_t field_read(struct image *image, uint64_t structure,
                                  const struct layout_entry *field)
{
    return field->bytes ? image_number(image, structure + field->value, MIN(field->bytes, 8)) : 0;
}

static inline uint64_t global_read(struct image *image, const struct layout_entry *global)
{
    return field_read(image, 0, global);
}
