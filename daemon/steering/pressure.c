#include "daemon/steering/pressure.h"

#include "common/human.h"
#include "common/proc.h"
#include "daemon/base/log.h"
#include "daemon/base/timer.h"

#include <fcntl.h>
#include <string.h>
#include <sys/inotify.h>

enum {
    MOST_DEPTH = 16,
    LOST_NOTICES = -1, /* the id that inotify gives when its queue has overflowed */
    /* Looks fall on multiples of this, so that many share one waking. */
    GRID_MS = 40,
    LOOKS_PER_MS = 2,
    MOVING_READINGS_PER_S = 200,
    OTHER_READINGS_PER_S = 100,
    MOVED_FRACTION = 50, /* of the limit */
    PRESSED_READING_MS = 1000,
    QUIET_READING_MS = 10000,
};

static bool is_limited_cgroup(const struct watch *watch)
{
    return watch->directory && watch->gauge.reading.limit_bytes > 0;
}

static bool has_moved(const struct watch *watch, uint64_t from_bytes, uint64_t to_bytes)
{
    return MAX(from_bytes, to_bytes) - MIN(from_bytes, to_bytes) >
           watch->gauge.reading.limit_bytes / MOVED_FRACTION;
}

static void open_charge(struct watch *watch)
{
    struct pressure *pressure = watch->pressure;
    CLEANUP(cleanup_free)
    char *path =
        format_string("%s/%s", watch->directory, memory_files_charge_name(&pressure->mount));
    watch->charge_fd = open(path, O_RDONLY | O_CLOEXEC);
    pressure->spare_descriptor_count -= watch->charge_fd >= 0;
}

/* In v2, memory.events tells that the limit has been reached. A cgroup that sits there would say so
 * a hundred times a second, so each request is good for one notice. */
static void ask_for_limit_notice(struct watch *watch)
{
    CLEANUP(cleanup_free) char *events = format_string("%s/memory.events", watch->directory);
    watch->notice_ids[1] =
        inotify_add_watch(event_get_fd(watch->pressure->notices), events, IN_MODIFY | IN_ONESHOT);
}

bool pressure_count_kills(struct watch *watch, uint64_t now_ms)
{
    uint64_t count;
    bool is_read = memory_files_read_kills(&watch->pressure->mount, watch->directory, &count);
    if (is_read)
        oom_count_update(&watch->kills, count, now_ms);
    return is_read;
}

bool pressure_claim_kill(struct watch *watch, uint64_t survived_count)
{
    uint64_t now_ms = monotonic_ms();
    struct watch *host = watch->pressure->host;
    bool host_says = pressure_count_kills(host, now_ms);
    if (host_says && host->kills.count <= survived_count)
        return false;
    bool cgroup_says = watch != host && pressure_count_kills(watch, now_ms);
    bool cgroup_has_one = cgroup_says && oom_count_claim(&watch->kills);
    if (cgroup_says && !cgroup_has_one && !oom_count_may_have_missed(&watch->kills, now_ms))
        return false;
    /* The host counts the cgroups' kills too, so this one is taken off there either way. */
    bool host_has_one = host_says && oom_count_claim(&host->kills);
    return cgroup_has_one || host_has_one;
}

static void take_reading(struct watch *watch, uint64_t now_ms)
{
    struct pressure *pressure = watch->pressure;
    if (watch->has_notice && watch->notice_ids[1] >= 0)
        ask_for_limit_notice(watch);
    struct memory_reading reading =
        watch->directory ? memory_files_read_cgroup(&pressure->mount, watch->directory,
                                                    pressure->host->gauge.reading.limit_bytes)
                         : memory_files_read_host();
    /* A cgroup is often new, so all that it holds counts as a rise. The host is not. */
    if (!watch->directory && watch->gauge.reading_ms == 0)
        watch->gauge.low_bytes = (double)reading.used_bytes;
    watch->has_notice = false;
    watch->is_moving = has_moved(watch, watch->gauge.reading.used_bytes, reading.used_bytes);
    pressure->limited_count -= is_limited_cgroup(watch);
    if (watch->gauge.level != PRESSURE_CRITICAL)
        watch->critical_ms = now_ms;
    gauge_update(&watch->gauge, &reading, now_ms);
    recent_peak_add(&watch->used, reading.used_bytes, now_ms);
    if (watch->directory)
        pressure_count_kills(watch, now_ms);
    pressure->limited_count += is_limited_cgroup(watch);
    if (is_limited_cgroup(watch) && watch->charge_fd < 0 && pressure->spare_descriptor_count > 0)
        open_charge(watch);
}

static uint64_t read_charge(const struct watch *watch)
{
    const char *name = memory_files_charge_name(&watch->pressure->mount);
    char text[32] = "";
    return watch->charge_fd >= 0 && pread(watch->charge_fd, text, sizeof text - 1, 0) > 0
               ? strtoull(text, NULL, 10)
               : proc_read_number(watch->directory, name, 0);
}

static bool needs_reading(struct watch *watch, uint64_t now_ms)
{
    struct pressure *pressure = watch->pressure;
    const struct gauge *gauge = &watch->gauge;
    if (!watch->directory)
        return true;
    bool is_limited = is_limited_cgroup(watch);
    if (is_limited &&
        (watch->is_moving || has_moved(watch, gauge->reading.charged_bytes, read_charge(watch))))
        return rate_allows(&pressure->moving_readings, MOVING_READINGS_PER_S, now_ms);
    /* At the limit the charge stands still while the heap displaces the page cache. */
    bool is_unseen = is_limited && gauge_is_brimful(gauge) && watch->notice_ids[1] < 0;
    uint64_t most_age_ms = gauge->level > PRESSURE_NONE ? PRESSED_READING_MS : QUIET_READING_MS;
    return (watch->has_notice || is_unseen || now_ms - gauge->reading_ms >= most_age_ms) &&
           rate_allows(&pressure->other_readings, OTHER_READINGS_PER_S, now_ms);
}

static void plan_look(struct watch *watch, uint64_t now_ms)
{
    uint64_t interval_ms = gauge_interval_ms(&watch->gauge);
    if (is_limited_cgroup(watch))
        interval_ms = MAX(interval_ms, watch->pressure->limited_count / LOOKS_PER_MS);
    uint64_t due_ms = (now_ms + interval_ms + GRID_MS / 2) / GRID_MS * GRID_MS;
    timer_start(watch->timer, due_ms - now_ms);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct watch *watch = context;
    uint64_t now_ms = monotonic_ms();
    enum pressure_level before = watch->gauge.level;
    bool was_steady = gauge_is_steady(&watch->gauge);
    if (needs_reading(watch, now_ms))
        take_reading(watch, now_ms);
    plan_look(watch, now_ms);
    if (watch->gauge.level != before || (was_steady && !gauge_is_steady(&watch->gauge)))
        watch->pressure->on_change(watch->pressure->context);
}

/* NOLINTNEXTLINE(misc-no-recursion): MOST_DEPTH bounds it. */
static void pass_notice(struct watch *watch, int id)
{
    watch->has_notice |=
        id == LOST_NOTICES || watch->notice_ids[0] == id || watch->notice_ids[1] == id;
    struct watch *child;
    LIST_FOREACH(child, &watch->children, sibling_link)
        pass_notice(child, id);
}

static void on_notices(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct pressure *pressure = context;
    _Alignas(struct inotify_event) char bytes[16384];
    ssize_t length = read(fd, bytes, sizeof bytes);
    for (ssize_t at = 0; at < length;) {
        const struct inotify_event *notice = (void *)(bytes + at);
        pass_notice(pressure->host, notice->wd);
        at += (ssize_t)(sizeof *notice + notice->len);
    }
}

/* The directory tells of a new limit. */
static void ask_for_notices(struct watch *watch)
{
    watch->notice_ids[0] =
        inotify_add_watch(event_get_fd(watch->pressure->notices), watch->directory, IN_CLOSE_WRITE);
    ask_for_limit_notice(watch);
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
        .charge_fd = -1,
        .notice_ids = {-1, -1},
    };
    if (parent) {
        LIST_INSERT_HEAD(&parent->children, watch, sibling_link);
        parent->use_count++;
    }
    if (parent && pressure->notices)
        ask_for_notices(watch);
    uint64_t now_ms = monotonic_ms();
    take_reading(watch, now_ms);
    plan_look(watch, now_ms);
    return watch;
}

static void free_watch(struct watch *watch)
{
    struct pressure *pressure = watch->pressure;
    if (watch->parent)
        LIST_REMOVE(watch, sibling_link);
    pressure->limited_count -= is_limited_cgroup(watch);
    pressure->spare_descriptor_count += watch->charge_fd >= 0;
    cleanup_close(&watch->charge_fd);
    for (size_t i = 0; i < ARRAY_LENGTH(watch->notice_ids); i++)
        if (watch->notice_ids[i] >= 0)
            inotify_rm_watch(event_get_fd(pressure->notices), watch->notice_ids[i]);
    event_free(watch->timer);
    free(watch->directory);
    free(watch);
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
    CLEANUP(cleanup_free) char *directory = cgroup_mount_directory(&pressure->mount, cgroup);
    if (cgroup && !directory && !pressure->has_warned) {
        pressure->has_warned = true;
        log_warning("cannot see the cgroup %s, so its limits are not watched; if tcmd runs in a "
                    "container, mount the host's /sys/fs/cgroup somewhere in it",
                    cgroup);
    }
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
        free_watch(watch);
        watch = parent;
    }
}

static struct cgroup_mount find_mount(void)
{
    CLEANUP(cleanup_fclose) FILE *mountinfo = fopen("/proc/self/mountinfo", "re");
    struct cgroup_mount mount = cgroup_mount_find(mountinfo);
    char content[8192];
    proc_read(content, sizeof content, "/proc/self/cgroup");
    cgroup_mount_find_own_root(&mount, proc_parse_cgroups(content).memory);
    return mount;
}

void pressure_init(struct pressure *pressure, struct event_base *base,
                   size_t spare_descriptor_count, void (*on_change)(void *context), void *context)
{
    *pressure = (struct pressure){
        .base = base,
        .mount = find_mount(),
        .spare_descriptor_count = spare_descriptor_count,
        .on_change = on_change,
        .context = context,
    };
    int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (fd >= 0) {
        pressure->notices = must(event_new(base, fd, EV_READ | EV_PERSIST, on_notices, pressure));
        event_add(pressure->notices, NULL);
    }
    pressure->host = add_watch(pressure, NULL, NULL);
    pressure->host->use_count = 1;
    pressure_count_kills(pressure->host, monotonic_ms());
}

void pressure_free(struct pressure *pressure)
{
    pressure_leave(pressure->host);
    if (!pressure->notices)
        return;
    int fd = event_get_fd(pressure->notices);
    event_free(pressure->notices);
    close(fd);
}

bool pressure_is_within(const struct watch *watch, const struct watch *outer)
{
    while (watch && watch != outer)
        watch = watch->parent;
    return watch != NULL;
}

double pressure_fullness(const struct watch *watch)
{
    const struct memory_reading *reading = &watch->gauge.reading;
    return reading->limit_bytes ? (double)reading->used_bytes / (double)reading->limit_bytes : 0;
}

struct watch *pressure_worst(struct watch *watch)
{
    struct watch *worst = watch;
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
