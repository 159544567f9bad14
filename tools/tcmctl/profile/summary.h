/* A profile as `tcmctl profile` prints it: totals, what it leaves out, and the top functions. */
#pragma once

#include "tools/tcmctl/profile/model.h"

#include <jansson.h>

/* Writes the profile's captions, and returns the result to emit. */
json_t *summary_make(struct profile *profile, uint32_t pid, const char *name);

void summary_render(const json_t *result);
