/* Gives a profile's locations their modules and names, from the files of a running process. */
#pragma once

#include "tools/tcmctl/profile/model.h"

/* Returns a name for each location, for the caller to free. Code without a symbol is named after
 * its file and address there, as in "redis-server+0x4f2a1". */
char **naming_resolve(struct profile *profile, uint32_t pid);
