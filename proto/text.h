/* A string builder over a caller's buffer, for code that may not use stdio because it runs inside
 * malloc. The text is always NUL-ended; what does not fit is cut off. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct text {
    char *data;
    size_t capacity; /* at least 1, for the NUL */
    size_t length;
};

struct text text_over(char *buffer, size_t capacity);

void text_add(struct text *text, const char *string);
void text_add_int(struct text *text, int64_t number);
void text_add_hex(struct text *text, uint64_t number);

/* Adds a string from outside in quotes, shortened, with all but printable ASCII as '?'. */
void text_add_quoted(struct text *text, const char *untrusted);
