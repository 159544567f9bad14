#include "daemon/steering/pressure.h"

#include "common/basics.h"
#include "common/human.h"
#include "daemon/base/timer.h"

#include <string.h>

enum {
    MOST_DEPTH = 16,
    /* A cgroup with no limit is read only to see whether it has been given one. */
    UNLIMITED_INTERVAL_MS = 5000,
    /* However many cgroups there are, those of each kind get no more than a reading this often. */
    LIMITED_SPACING_MS = 10,
    UNLIMITED_SPACING_MS = 20,
};

static bool is_limited_cgroup(const struct watch *watch)
{
    return watch->directory && watch->gauge.reading.limit_bytes > 0;
}

static void take_reading(struct watch *watch)
{
    struct pressure *pressure = watch->pressure;
    struct memory_reading reading =
        watch->directory ? memory_files_read_cgroup(&pressure->mount, watch->directory,
                                                    pressure->host->gauge.reading.limit_bytes)
                         : memory_files_read_host();
    /* A cgroup is often new, so all that it holds counts as a rise. The host is not. */
    if (!watch->directory && watch->gauge.reading_ms == 0)
        watch->gauge.low_bytes = (double)reading.used_bytes;
    pressure->limited_count -= is_limited_cgroup(watch);
    gauge_update(&watch->gauge, &reading, monotonic_ms());
    pressure->limited_count += is_limited_cgroup(watch);

    uint64_t interval_ms = gauge_interval_ms(&watch->gauge);
    if (is_limited_cgroup(watch))
        interval_ms = MAX(interval_ms, pressure->limited_count * LIMITED_SPACING_MS);
    else if (watch->directory)
        interval_ms = MAX(UNLIMITED_INTERVAL_MS, pressure->cgroup_count * UNLIMITED_SPACING_MS);
    timer_start(watch->timer, interval_ms);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct watch *watch = context;
    enum pressure_level before = watch->gauge.level;
    take_reading(watch);
    if (watch->gauge.level != before)
        watch->pressure->on_change(watch->pressure->context);
}

/* Takes the directory. */
static struct watch *add_watch(struct pressure *pressure, struct watch *parent, char *directory)
{
    struct watch *watch = must(malloc(sizeof *watch));
    *watch = (struct watch){
        .pressure = pressure,
        .parent = parent,
        .directory = directory,
        .timer = must(evtimer_new(pressure->base, on_timer, watch)),
    };
    if (parent) {
        LIST_INSERT_HEAD(&parent->children, watch, sibling_link);
        parent->use_count++;
        pressure->cgroup_count++;
    }
    take_reading(watch);
    return watch;
}

static struct watch *find_or_add(struct watch *parent, const char *directory, size_t length)
{
    struct watch *child;
    LIST_FOREACH(child, &parent->children, sibling_link)
        if (strncmp(child->directory, directory, length) == 0 && child->directory[length] == '\0')
            return child;
    return add_watch(parent->pressure, parent, must(strndup(directory, length)));
}

struct watch *pressure_join(struct pressure *pressure, const char *cgroup)
{
    struct watch *watch = pressure->host;
    CLEANUP(cleanup_free) char *directory = memory_files_directory(&pressure->mount, cgroup);
    /* The mount's own cgroup counts too: in a container it has the limit. */
    size_t length = strlen(pressure->mount.directory);
    for (int depth = 0; directory && depth < MOST_DEPTH; depth++) {
        watch = find_or_add(watch, directory, length);
        if (directory[length] == '\0')
            break;
        length += 1 + strcspn(directory + length + 1, "/");
    }
    watch->use_count++;
    return watch;
}

void pressure_leave(struct watch *watch)
{
    while (watch && --watch->use_count == 0) {
        struct watch *parent = watch->parent;
        if (parent) {
            LIST_REMOVE(watch, sibling_link);
            watch->pressure->cgroup_count--;
            watch->pressure->limited_count -= is_limited_cgroup(watch);
        }
        event_free(watch->timer);
        free(watch->directory);
        free(watch);
        watch = parent;
    }
}

void pressure_init(struct pressure *pressure, struct event_base *base,
                   void (*on_change)(void *context), void *context)
{
    CLEANUP(cleanup_fclose) FILE *mountinfo = fopen("/proc/self/mountinfo", "re");
    *pressure = (struct pressure){
        .base = base,
        .mount = memory_files_find_mount(mountinfo),
        .on_change = on_change,
        .context = context,
    };
    pressure->host = add_watch(pressure, NULL, NULL);
    pressure->host->use_count = 1;
}

void pressure_free(struct pressure *pressure)
{
    pressure_leave(pressure->host);
}

double pressure_fullness(const struct watch *watch)
{
    const struct memory_reading *reading = &watch->gauge.reading;
    return reading->limit_bytes ? (double)reading->used_bytes / (double)reading->limit_bytes : 0;
}

const struct watch *pressure_worst(const struct watch *watch)
{
    const struct watch *worst = watch;
    for (; watch; watch = watch->parent)
        if (watch->gauge.level != worst->gauge.level
                ? watch->gauge.level > worst->gauge.level
                : pressure_fullness(watch) > pressure_fullness(worst))
            worst = watch;
    return worst;
}

void pressure_explain(const struct watch *watch, char *buffer, size_t capacity)
{
    const struct memory_reading *reading = &watch->gauge.reading;
    const char *name = watch->directory ? strrchr(watch->directory, '/') + 1 : "";
    bool is_rising =
        watch->gauge.level > PRESSURE_NONE &&
        (double)reading->used_bytes - watch->gauge.low_bytes > (double)reading->limit_bytes / 10;
    char stalls[48] = "";
    if (reading->stall_percent >= 1)
        snprintf(stalls, sizeof stalls, ", and stalls %.0f%% of the time", reading->stall_percent);
    snprintf(buffer, capacity, "%s%.64s %s %s of its %s%s",
             watch->directory ? "cgroup " : "the host", name, is_rising ? "has climbed to" : "uses",
             human_bytes(reading->used_bytes).text, human_bytes(reading->limit_bytes).text, stalls);
}
