/* Serves libtcm's agent: its reports go to the roster, and its answers to whoever asked. */
#pragma once

#include "daemon/roles/roster.h"

struct role agent_role(struct roster *roster);
