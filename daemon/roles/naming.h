/* Finds the names of the registered processes' containers, and tells the roster. */
#pragma once

#include "daemon/base/job.h"
#include "daemon/roles/roster.h"

struct naming {
    struct event_base *base;
    struct roster *roster;

    struct job *job;
    uint64_t read_ms;
};

/* Call once a second. It reads the names again while a container lacks its own. */
void naming_look(struct naming *naming, uint64_t now_ms);

void naming_free(struct naming *naming);
