/* Files by build ID from the servers in $DEBUGINFOD_URLS, through elfutils' client and its cache.
 * That library brings curl and its thirty others, so it is loaded only if the variable is set. */
#pragma once

/* `kind` is "executable" or "debuginfo". Returns a descriptor, or -1. */
int debuginfod_fetch(const char *kind, const char *build_id);
