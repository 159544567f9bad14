/* Other allocators' environment variables. A set-id program ignores them all. */
#pragma once

#include "libclient/heap/settings.h"

/* NULL if it is not set. */
char *variable_text(const char *name);

/* Sizes may have a unit. What is no number is reported on stderr, and counts as not set. */
bool variable_number(const char *name, uint64_t *value);

bool variable_flag(const char *name, bool otherwise);

/* Applies what no TCM_ variable has set already. */
void variables_retune(struct settings_change *change);

/* gperftools' TCMALLOC_ variables. */
void variables_apply_tunables(void);
