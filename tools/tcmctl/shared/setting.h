/* Tunables as they are typed on the command line. Each parser returns 0, or prints why not and
 * returns the exit status. */
#pragma once

#include "common/human.h"
#include "tools/tcmctl/shared/command.h"

int setting_parse_name(const struct invocation *invocation, const char *name, enum tunable_id *id);

/* Reads NAME=VALUE. */
int setting_parse(const struct invocation *invocation, const char *assignment, enum tunable_id *id,
                  int64_t *value);

/* The tunable's environment variable. */
struct human setting_variable(enum tunable_id id);
