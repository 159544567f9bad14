/* Makes bytes from outside, such as a process's name, safe to show. Results are the caller's to
 * free, and NULL reads as the empty string. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* For terminals, logs and labels: valid UTF-8 on one line. Control characters, characters that
 * reorder or break lines, and bytes that are not UTF-8 come out as \xNN. */
char *printable(const char *untrusted);

/* For formats that do their own escaping: only the bytes that are not UTF-8 come out as \xNN. */
char *printable_utf8(const char *untrusted);

/* The length of the well-formed UTF-8 sequence that the string begins with, or 0. */
size_t printable_decode(const char *string, uint32_t *code_point);
