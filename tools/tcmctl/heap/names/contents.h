/* What an object's first bytes look like. */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"

enum contents {
    CONTENTS_UNKNOWN,
    CONTENTS_ZEROS,
    CONTENTS_DATA,
    CONTENTS_TEXT,
    CONTENTS_POINTERS,  /* and nothing else */
    CONTENTS_STRUCTURE, /* some pointers */
};

enum contents contents_of(const struct inventory *inventory, const struct object *object);

/* "text"; NULL if it is unknown. */
const char *contents_name(enum contents contents);

/* Copies the object's text, cut to fit. False if it holds none. */
bool contents_read_text(const struct inventory *inventory, const struct object *object,
                        char *buffer, size_t capacity);
