/* tcmd's start-up, signals and end. */
#include "daemon/base/log.h"
#include "daemon/base/timer.h"
#include "daemon/daemon.h"
#include "daemon/host/state_file.h"
#include "daemon/options.h"
#include "daemon/roles/metrics/server.h"
#include "daemon/steering/reloader.h"
#include "daemon/transport/listener.h"

#include <signal.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>

/* What the signals act on. */
struct service {
    struct daemon *daemon;
    struct reloader reloader;
};

/* Each process takes a descriptor, and the usual soft limit is 1024. */
static size_t raise_descriptor_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    if (limit.rlim_cur < limit.rlim_max && setrlimit(RLIMIT_NOFILE, &raised) == 0)
        return raised.rlim_cur;
    return limit.rlim_cur;
}

static void on_signal(evutil_socket_t number, short what, void *context)
{
    (void)what;
    struct service *service = context;
    if (number != SIGHUP) {
        sd_notify(false, "STOPPING=1");
        event_base_loopbreak(service->daemon->base);
        return;
    }
    sd_notify(false, "RELOADING=1");
    reloader_ask(&service->reloader);
}

static void notify_ready(bool policy_is_sound)
{
    sd_notifyf(false, "READY=1\nSTATUS=%s",
               policy_is_sound ? "" : "The policy file has errors, and is not in force");
}

static void on_watchdog(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what, (void)context;
    sd_notify(false, "WATCHDOG=1");
}

static int run_loop(struct service *service)
{
    struct event_base *base = service->daemon->base;
    struct event *signals[] = {
        must(evsignal_new(base, SIGTERM, on_signal, service)),
        must(evsignal_new(base, SIGINT, on_signal, service)),
        must(evsignal_new(base, SIGHUP, on_signal, service)),
    };
    for (size_t i = 0; i < ARRAY_LENGTH(signals); i++)
        evsignal_add(signals[i], NULL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    struct event *watchdog = must(event_new(base, -1, EV_PERSIST, on_watchdog, NULL));
    uint64_t watchdog_us;
    if (sd_watchdog_enabled(false, &watchdog_us) > 0)
        timer_start(watchdog, MAX(watchdog_us / 1000 / 3, 1));

    if (service->daemon->rules.lacks_host_policy)
        notify_ready(false);
    else
        sd_notify(false, "READY=1");
    int status = daemon_run(service->daemon) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;

    event_free(watchdog);
    for (size_t i = 0; i < ARRAY_LENGTH(signals); i++)
        event_free(signals[i]);
    return status;
}

/* One that comes before the loop runs must wait for it, or the socket would be left behind. */
static void hold_signals(void)
{
    sigset_t held;
    sigemptyset(&held);
    sigaddset(&held, SIGTERM);
    sigaddset(&held, SIGINT);
    sigaddset(&held, SIGHUP);
    sigprocmask(SIG_BLOCK, &held, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static int serve(struct service *service, const struct options *options)
{
    struct daemon *daemon = service->daemon;
    CLEANUP(cleanup_free)
    char *state_directory = state_file_directory(options->state_directory, options->socket);
    CLEANUP(metrics_server_close)
    __attribute__((unused)) struct metrics_server *metrics =
        options->metrics ? metrics_server_open(daemon->base, &daemon->page, options->metrics)
                         : NULL;
    struct fleet_parts parts = {daemon->base, &daemon->registry, &daemon->tallies, &daemon->events,
                                &daemon->rules};
    CLEANUP(fleet_close)
    struct fleet *fleet =
        options->fleet.etcd.endpoints ? fleet_open(parts, &options->fleet, state_directory) : NULL;
    if (options->fleet.etcd.endpoints && !fleet)
        return EXIT_FAILURE;
    daemon->page.fleet = fleet;
    archive_open(&daemon->archive, state_directory);
    int passed_fd = windows_recover(&daemon->windows);
    struct listener *listener = listener_open(&daemon->peers, options->socket, passed_fd);
    if (!listener)
        return EXIT_FAILURE;
    int status = run_loop(service);
    listener_close(listener);
    return status;
}

int main(int argc, char *argv[])
{
    struct options options = options_parse(argc, argv);
    CLEANUP(cleanup_free)
    char *links = policy_links(options.config ? options.config : RULES_DEFAULT_PATH);
    CLEANUP(policy_free) struct policy policy = {0};
    rules_read(&policy, options.config);
    if (options.check)
        policy_find_users(&policy);
    if (!rules_report(&policy)) {
        /* Under a supervisor nobody is there to read the error, and the processes need us. */
        if (options.check || !(options.stays_up || getenv("NOTIFY_SOCKET")))
            return EXIT_FAILURE;
        log_error("running with no policy and changing nothing, until the file is mended");
    }
    if (options.check) {
        CLEANUP(cleanup_free) char *understood = policy_format(&policy);
        return options_print(understood);
    }

    hold_signals();
    struct daemon *daemon = daemon_new(raise_descriptor_limit());
    daemon_set_policy(daemon, &policy);
    struct service service = {
        daemon, {daemon->base, &daemon->rules, options.config, .on_done = notify_ready}};
    reloader_start(&service.reloader, links);
    int status = serve(&service, &options);
    reloader_stop(&service.reloader);
    daemon_free(daemon);
    return status;
}
