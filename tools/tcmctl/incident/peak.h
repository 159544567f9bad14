/* `run --profile`: takes tcmd's place for one command. Each of its processes offers its window
 * here, and the ledger in that remembers the peak, however the process ends. */
#pragma once

#include "tools/tcmctl/profile/profile_file.h"

/* Runs `become` in a child, waits for that, and writes the profile of the process that had the
 * highest peak. `become` returns only if it fails. Returns the child's status, as a shell would. */
int peak_profile(const struct profile_file *file, int (*become)(char *argv[]), char *argv[]);
