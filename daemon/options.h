/* tcmd's command line. */
#pragma once

#include "daemon/roles/fleet/options.h"

/* What was not given is NULL. */
struct options {
    const char *socket;
    const char *config;
    const char *metrics;
    const char *state_directory;
    struct fleet_options fleet;
    bool check;
    bool stays_up;
};

/* Ends the program on --help, --version and wrong usage. With --check, it also tries what a start
 * would try later, short of using the network. */
struct options options_parse(int argc, char *argv[]);

/* Prints what --check, --help or --version asked for. Returns the exit status. */
int options_print(const char *text);
