/* How one policy's text differs from another's. */
#pragma once

#include <jansson.h>

/* An array of lines that begin with "-" or "+", under the heading of their section, which begins
 * with " " if it is in both. Blank lines are left out. */
json_t *difference_of(const char *old_text, const char *new_text);
