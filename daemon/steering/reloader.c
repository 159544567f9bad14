#include "daemon/steering/reloader.h"

#include "daemon/base/timer.h"

#include <string.h>

enum {
    LOOK_INTERVAL_MS = 2000
};

struct look {
    struct reloader *reloader;
    const char *path;
    char *links;
    bool is_wanted; /* asked for, or the links have changed */
    bool is_awaited;
    struct policy policy;
};

static void take_look(void *data)
{
    struct look *look = data;
    CLEANUP(cleanup_free) char *old_links = look->links;
    look->links = policy_links(look->path ? look->path : RULES_DEFAULT_PATH);
    look->is_wanted |= strcmp(look->links, old_links) != 0;
    if (look->is_wanted || look->is_awaited)
        rules_read(&look->policy, look->path);
}

/* Nobody has said that the file is ready, and an editor may be in the middle of writing it. */
static bool has_settled(struct reloader *reloader, const struct policy *policy)
{
    CLEANUP(cleanup_free) char *before = reloader->candidate;
    reloader->candidate = policy->errors.count == 0 ? policy_format(policy) : NULL;
    return before && reloader->candidate && strcmp(before, reloader->candidate) == 0;
}

static void act_on_look(void *data)
{
    CLEANUP(cleanup_free) struct look *look = data;
    struct reloader *reloader = look->reloader;
    reloader->job = NULL;
    free(reloader->links);
    reloader->links = look->links;
    if (look->is_wanted || (look->is_awaited && has_settled(reloader, &look->policy)))
        reloader->on_done(rules_set_host(reloader->rules, &look->policy, look->path));
    policy_free(&look->policy);
    timer_start(reloader->timer, reloader->is_asked ? 0 : LOOK_INTERVAL_MS);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct reloader *reloader = context;
    struct look *look = must(malloc(sizeof *look));
    *look = (struct look){reloader, reloader->path, must(strdup(reloader->links)),
                          .is_wanted = reloader->is_asked,
                          .is_awaited = reloader->rules->lacks_host_policy};
    reloader->is_asked = false;
    reloader->job = job_start(reloader->base, take_look, act_on_look, look);
}

void reloader_start(struct reloader *reloader, const char *links)
{
    reloader->links = must(strdup(links));
    reloader->timer = must(evtimer_new(reloader->base, on_timer, reloader));
    timer_start(reloader->timer, LOOK_INTERVAL_MS);
}

void reloader_ask(struct reloader *reloader)
{
    reloader->is_asked = true;
    if (!reloader->job)
        timer_start(reloader->timer, 0);
}

void reloader_stop(struct reloader *reloader)
{
    job_abandon(reloader->job);
    event_free(reloader->timer);
    free(reloader->links);
    free(reloader->candidate);
}
