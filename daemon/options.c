#include "daemon/options.h"

#include "daemon/base/log.h"
#include "daemon/roles/fleet/fleet.h"
#include "proto/socket_path.h"

#include <errno.h>
#include <getopt.h>
#include <string.h>

enum {
    EXIT_USAGE = 2,
    FLEET_OPTION = 'F'
};

static const char help[] =
    "Usage: tcmd [OPTION]...\n"
    "Gathers the statistics of every process on libtcm, and retunes them while they run.\n"
    "\n"
    "  --socket PATH        listen here, not on $TCM_SOCKET, /run/tcm/tcmd.sock or\n"
    "                       $XDG_RUNTIME_DIR/tcm/tcmd.sock\n"
    "  --config FILE        read the policy from FILE and FILE.d/*.conf, not " RULES_DEFAULT_PATH
    "\n"
    "  --check              check the options, print the policy as it is understood, and exit\n"
    "  --stay-up            start even if the policy has errors, as under systemd, and wait\n"
    "                       for it to be mended\n"
    "  --metrics HOST:PORT  serve Prometheus metrics there, at /metrics; :PORT is every address\n"
    "  --etcd URL,...       follow the fleet's policy in etcd, and report this host there\n"
    "  --etcd-prefix KEY    the fleet's keys begin with KEY, not /tcm\n"
    "  --etcd-cacert FILE   trust this authority for etcd's certificate, not the system's\n"
    "  --etcd-cert FILE     present this client certificate\n"
    "  --etcd-key FILE      with this private key\n"
    "  --etcd-user NAME     log in to etcd as this user\n"
    "  --etcd-password-file FILE\n"
    "                       with the password on this file's first line\n"
    "  --etcd-interval TIME report this often, not every 15s\n"
    "  --host-name NAME     this host's name in the fleet, if not the kernel's\n"
    "  --host-label KEY=VALUE\n"
    "                       label this host, for canaries to select; may be repeated\n"
    "  --state-dir PATH     keep incidents and the fleet's policy here, not in /var/lib/tcm\n"
    "                       or beside a private socket\n"
    "  --help, --version\n"
    "\n"
    "SIGHUP reloads the policy.\n";

int options_print(const char *text)
{
    if (fputs(text, stdout) >= 0 && fflush(stdout) == 0)
        return EXIT_SUCCESS;
    log_error("cannot write to standard output: %s", strerror(errno));
    return EXIT_FAILURE;
}

static bool check_metrics(const char *address)
{
    if (!address || lookup_parse(address, &(struct lookup_name){0}))
        return true;
    log_error("--metrics takes HOST:PORT or :PORT, such as 127.0.0.1:9464, not '%s'", address);
    return false;
}

static bool check_socket(const char *path)
{
    struct sockaddr_un addresses[SOCKET_PATH_MAX_CANDIDATES];
    if ((path ? socket_path_to_address(path, addresses) : socket_path_candidates(addresses)) < 0) {
        log_error("the socket's path is longer than %zu bytes; choose a shorter one",
                  sizeof addresses->sun_path - 1);
        return false;
    }
    struct stat status;
    if (lstat(addresses->sun_path, &status) < 0 || S_ISSOCK(status.st_mode))
        return true;
    log_error("%s is there already, and is not a socket; choose another path", addresses->sun_path);
    return false;
}

struct options options_parse(int argc, char *argv[])
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 's'},
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, 'k'},
        {"stay-up", no_argument, NULL, 'u'},
        {"metrics", required_argument, NULL, 'm'},
        {"etcd", required_argument, NULL, FLEET_OPTION},
        {"etcd-prefix", required_argument, NULL, FLEET_OPTION},
        {"etcd-cacert", required_argument, NULL, FLEET_OPTION},
        {"etcd-cert", required_argument, NULL, FLEET_OPTION},
        {"etcd-key", required_argument, NULL, FLEET_OPTION},
        {"etcd-user", required_argument, NULL, FLEET_OPTION},
        {"etcd-password-file", required_argument, NULL, FLEET_OPTION},
        {"etcd-interval", required_argument, NULL, FLEET_OPTION},
        {"host-name", required_argument, NULL, FLEET_OPTION},
        {"host-label", required_argument, NULL, FLEET_OPTION},
        {"state-dir", required_argument, NULL, 'd'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    struct options options = {0};
    for (int option, index; (option = getopt_long(argc, argv, "h", known, &index)) != -1;) {
        switch (option) {
        case 's':
            options.socket = optarg;
            break;
        case 'c':
            options.config = optarg;
            break;
        case 'k':
            options.check = true;
            break;
        case 'u':
            options.stays_up = true;
            break;
        case 'm':
            options.metrics = optarg;
            break;
        case 'd':
            options.state_directory = optarg;
            break;
        case FLEET_OPTION:
            if (!fleet_options_take(&options.fleet, known[index].name, optarg))
                exit(EXIT_USAGE);
            break;
        case 'h':
            exit(options_print(help));
        case 'V':
            exit(options_print("tcmd " TCM_VERSION "\n"));
        default:
            log_error("see 'tcmd --help'");
            exit(EXIT_USAGE);
        }
    }
    if (optind < argc) {
        log_error("unexpected argument '%s'; see 'tcmd --help'", argv[optind]);
        exit(EXIT_USAGE);
    }
    if (!check_metrics(options.metrics) ||
        (options.check && !(check_socket(options.socket) && fleet_check(&options.fleet))))
        exit(EXIT_FAILURE);
    return options;
}
