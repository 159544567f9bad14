/* Gives every object a type, with no debug symbols: whatever a language makes of it, or else its
 * size. A new language is a file that defines NAME_language, and an entry in LANGUAGE_TABLE. */
#pragma once

#include "tools/tcmctl/heap/types/types.h"

/* They work in this order, and a later one may overrule an earlier. */
#define LANGUAGE_TABLE(X) X(cxx) X(lua) X(java)

void languages_assign(struct types *types, const struct inventory *inventory);
void languages_free(struct types *types);

/* Such as a string's first bytes, for the caller to free; else NULL. */
char *languages_detail(const struct types *types, const struct object *object);
