/* The TCM_* variables. A set-id program ignores them all. A bad value is reported on stderr and
 * passed over, since a typing error should not stop a server. */
#pragma once

#include "libclient/agent/agent.h"

/* Applies the tunables, and returns what TCM_AGENT asks for. */
enum agent_mode environment_apply(void);
