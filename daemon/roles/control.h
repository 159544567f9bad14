/* Serves tcmctl: answers what tcmd knows, and relays the rest to a process. Every request passes
 * the access rule here. */
#pragma once

#include "daemon/roles/windows.h"

struct control {
    const struct registry *registry;
    const struct events *events;
    const struct rules *rules;
    struct requests *requests;
    struct steering *steering;
    struct roster *roster;
    struct windows *windows;
    struct archive *archive;
};

struct role control_role(struct control *control);
