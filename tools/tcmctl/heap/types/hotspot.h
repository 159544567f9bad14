/* HotSpot's description of its own structures, which libjvm exports for debuggers. A name is
 * "Type::field". One that this JVM lacks reads as 0, and is noted in `missing`. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

struct hotspot {
    struct image *image;
    struct word_map places; /* by a name's hash: an offset, an address or a size, plus one */
    const char *missing;
};

/* False if the process is no JVM. Close it either way. */
bool hotspot_open(struct hotspot *vm, struct image *image);
void hotspot_close(struct hotspot *vm);

/* A field's offset, a static field's address, or the size of a "Type". */
uint64_t hotspot_place(struct hotspot *vm, const char *name);

/* A field of the structure at `base`; for a static field, `base` is 0. */
uint64_t hotspot_word(struct hotspot *vm, uint64_t base, const char *name);
uint32_t hotspot_int(struct hotspot *vm, uint64_t base, const char *name);

/* The first byte of a -XX: flag's value. 0 if there is no such flag. */
uint8_t hotspot_flag(struct hotspot *vm, const char *name);
