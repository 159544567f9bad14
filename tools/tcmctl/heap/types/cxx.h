/* The classes of C++ objects that have virtual functions, by the Itanium ABI: an object begins with
 * a pointer into its vtable, and just before that lies a pointer to its type_info. */
#pragma once

#include "tools/tcmctl/heap/types/types.h"

struct cxx_cache {
    struct word_map types_by_vtable;
};

/* NO_TYPE if it is neither such an object nor an array of them. */
uint32_t cxx_type_of(struct cxx_cache *cache, struct types *types, const struct object *object);

void cxx_cache_free(struct cxx_cache *cache);
