/* tcmd's command line, start-up and signals. */
#include "daemon/listener.h"
#include "daemon/log.h"

#include <getopt.h>
#include <signal.h>
#include <sys/resource.h>

enum {
    EXIT_USAGE = 2
};

struct options {
    const char *socket;
};

static const char help[] =
    "Usage: tcmd [OPTION]...\n"
    "Gathers the statistics of every process on libtcm, and retunes them while they run.\n"
    "\n"
    "  --socket PATH        listen here, not on $TCM_SOCKET, /run/tcm/tcmd.sock or\n"
    "                       $XDG_RUNTIME_DIR/tcm/tcmd.sock\n"
    "  --help, --version\n";

static struct options parse_options(int argc, char *argv[])
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    struct options options = {0};
    for (int option; (option = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
        switch (option) {
        case 's':
            options.socket = optarg;
            break;
        case 'h':
            fputs(help, stdout);
            exit(EXIT_SUCCESS);
        case 'V':
            puts("tcmd " TCM_VERSION);
            exit(EXIT_SUCCESS);
        default:
            log_error("see 'tcmd --help'");
            exit(EXIT_USAGE);
        }
    }
    if (optind < argc) {
        log_error("unexpected argument '%s'; see 'tcmd --help'", argv[optind]);
        exit(EXIT_USAGE);
    }
    return options;
}

/* Each process takes a descriptor, and the usual soft limit is 1024. */
static size_t raise_descriptor_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

static void on_stop(evutil_socket_t number, short what, void *context)
{
    (void)number, (void)what;
    struct daemon *daemon = context;
    event_base_loopbreak(daemon->base);
}

static struct event *watch_signal(struct daemon *daemon, int number, event_callback_fn callback)
{
    struct event *event = must(evsignal_new(daemon->base, number, callback, daemon));
    evsignal_add(event, NULL);
    return event;
}

static int serve(struct daemon *daemon, const struct options *options)
{
    struct listener *listener = listener_open(daemon, options->socket);
    if (!listener)
        return EXIT_FAILURE;
    int status = event_base_dispatch(daemon->base) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
    listener_close(listener);
    return status;
}

int main(int argc, char *argv[])
{
    struct options options = parse_options(argc, argv);
    signal(SIGPIPE, SIG_IGN);
    struct daemon *daemon = daemon_new(raise_descriptor_limit());
    struct event *signals[] = {
        watch_signal(daemon, SIGTERM, on_stop),
        watch_signal(daemon, SIGINT, on_stop),
    };
    int status = serve(daemon, &options);
    for (size_t i = 0; i < ARRAY_LENGTH(signals); i++)
        event_free(signals[i]);
    daemon_free(daemon);
    return status;
}
