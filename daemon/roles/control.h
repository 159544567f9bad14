/* Serves tcmctl: answers what tcmd knows, and relays the rest to an agent. Every request passes
 * the access rule here. */
#pragma once

#include "daemon/roles/roster.h"

struct control {
    const struct registry *registry;
    const struct events *events;
    const struct rules *rules;
    struct requests *requests;
    struct steering *steering;
    struct roster *roster;
};

struct role control_role(struct control *control);
