/* The file that a command writes, as with -o. The path "-" is the standard output.
 *
 * Each returns 0, or prints why not and returns the exit status. */
#pragma once

#include "common/basics.h"

bool output_is_stdout(const char *path);

/* Call it first, so that a long wait is not lost. It leaves the file as it was. */
int output_check(const char *path);

/* A failure of `write` shows in the stream's error flag. */
int output_write(const char *path, void (*write)(const void *content, FILE *file),
                 const void *content);
