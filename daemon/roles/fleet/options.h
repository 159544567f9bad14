/* The options that make tcmd part of a fleet. */
#pragma once

#include "common/fleet/layout.h"

enum {
    FLEET_MAX_LABELS = 16,
    FLEET_DEFAULT_INTERVAL_MS = 15000,
    FLEET_OPTION = 'F' /* what getopt_long returns for each of them */
};

/* clang-format off */
#define FLEET_LONG_OPTION(name) {name, required_argument, NULL, FLEET_OPTION}
#define FLEET_LONG_OPTIONS \
    FLEET_LONG_OPTION("etcd"), FLEET_LONG_OPTION("etcd-prefix"), \
    FLEET_LONG_OPTION("etcd-cacert"), FLEET_LONG_OPTION("etcd-cert"), \
    FLEET_LONG_OPTION("etcd-key"), FLEET_LONG_OPTION("etcd-interval"), \
    FLEET_LONG_OPTION("host-name"), FLEET_LONG_OPTION("host-label"), \
    FLEET_LONG_OPTION("state-dir")

#define FLEET_HELP \
    "  --etcd URL,...       follow the fleet's policy in etcd, and report this host there\n" \
    "  --etcd-prefix KEY    the fleet's keys begin with KEY, not /tcm\n" \
    "  --etcd-cacert FILE   trust this authority for etcd's certificate, not the system's\n" \
    "  --etcd-cert FILE     present this client certificate\n" \
    "  --etcd-key FILE      with this private key\n" \
    "  --etcd-interval TIME report this often, not every 15s\n" \
    "  --host-name NAME     this host's name in the fleet, if not the kernel's\n" \
    "  --host-label KEY=VALUE\n" \
    "                       label this host, for canaries to select; may be repeated\n" \
    "  --state-dir PATH     save the fleet's policy here, not in /var/lib/tcm or beside a\n" \
    "                       private socket\n"
/* clang-format on */

/* What was not given is zero. */
struct fleet_options {
    struct etcd_options etcd;
    int64_t interval_ms;
    const char *host_name;
    const char *labels[FLEET_MAX_LABELS]; /* each a valid KEY=VALUE */
    size_t label_count;
    const char *state_directory;
};

/* Takes one option, by its name without the dashes. Logs what is wrong, and returns false. */
bool fleet_options_take(struct fleet_options *options, const char *name, const char *value);
