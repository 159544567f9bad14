/* tcmd's command line. */
#pragma once

#include "daemon/roles/fleet/options.h"

/* What was not given is NULL. */
struct options {
    const char *socket;
    const char *config;
    const char *metrics;
    struct fleet_options fleet;
    bool check;
};

/* Ends the program on --help, --version and wrong usage. */
struct options options_parse(int argc, char *argv[]);
