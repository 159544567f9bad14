/* The files that tcmd keeps through a restart. All but the first function may block, and any thread
 * may call them. */
#pragma once

#include <stddef.h>

/* `chosen` and `socket` are from the command line, or NULL. The caller frees the result. */
char *state_file_directory(const char *chosen, const char *socket);

/* Replaces DIRECTORY/NAME in one step, so that a crash leaves the old content or the new. Only our
 * user can read it. Returns 0 or a negative errno. */
int state_file_write(const char *directory, const char *name, const void *content, size_t length);

/* Returns the descriptor, or a negative errno: -EPERM if another user could have written it. */
int state_file_open(const char *path);

/* What the names of unfinished files begin with. */
#define STATE_FILE_DRAFT ".draft-"
