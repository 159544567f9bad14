/* Undoes what editors and word processors do to a text file. */
#pragma once

#include <stddef.h>

/* Returns the text as a string for the caller to free, or NULL if it is not text. UTF-16 and UTF-32
 * become UTF-8, every kind of line end "\n", every kind of space ' ', and typographic quotes and
 * dashes plain ones; byte-order marks go. Bytes of other encodings pass unchanged. */
char *plain_text(const void *bytes, size_t length);
