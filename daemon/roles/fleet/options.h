/* The options that make tcmd part of a fleet. */
#pragma once

#include "common/fleet/layout.h"

enum {
    FLEET_MAX_LABELS = 16,
    FLEET_DEFAULT_INTERVAL_MS = 15000
};

/* What was not given is zero. */
struct fleet_options {
    struct etcd_options etcd;
    int64_t interval_ms;
    const char *host_name;
    const char *labels[FLEET_MAX_LABELS]; /* each a valid KEY=VALUE */
    size_t label_count;
};

/* Takes one option, by its name without the dashes. Logs what is wrong, and returns false. */
bool fleet_options_take(struct fleet_options *options, const char *name, const char *value);
