/* Finds out, from /proc, why tcmd does not list a process. */
#pragma once

#include "tools/tcmctl/shared/client.h"

/* Why no tcmd could list it, or NULL for a process that has loaded libtcm, or may have. The caller
 * frees the sentence. */
char *absence_of_libtcm(uint32_t pid);

/* The same, but it always has an answer. `client` has just failed to get the process from tcmd. */
char *absence_explain(const struct client *client, uint32_t pid);

/* For a request about the process that has failed with `error`: sets *why to the cause, for the
 * caller to free, and returns true if its heap may be read from its memory instead. */
bool absence_allows_reading(const struct client *client, uint32_t pid, int error, char **why);
