/* Gives a type to each object that some language knows, with no debug symbols. The rest keep
 * NO_TYPE. A new language is a file that defines NAME_language, and an entry in LANGUAGE_TABLE. */
#pragma once

#include "tools/tcmctl/heap/types/types.h"

/* They work in this order, and a later one may overrule an earlier. */
#define LANGUAGE_TABLE(X) X(cxx) X(lua) X(python) X(java)

void languages_assign(struct types *types, const struct inventory *inventory);
void languages_free(struct types *types);

/* Such as where a function was defined, for the caller to free; else NULL. */
char *languages_detail(const struct types *types, const struct object *object);

/* Copies a language's string, cut to fit. False if the object is none. */
bool languages_read_text(const struct types *types, const struct object *object, char *buffer,
                         size_t capacity);
