#include "daemon/recorder/picture.h"

#include "daemon/recorder/clearance.h"
#include "daemon/steering/steering.h"

#include <string.h>

enum {
    MAX_STACK_BYTES = 1 << 20,
    MAX_EVENT_COUNT = 32,
    MAX_NEIGHBOUR_COUNT = 8,
};

static void add_process(Tcm__Picture *picture, struct process *process, struct arena *arena)
{
    struct process_message *message = ARENA_ARRAY(arena, struct process_message, 1);
    process_describe(process, (uint32_t)process->identity.pid, monotonic_ms(), message);
    picture->process = &message->process;
    /* A connected agent leaves the details in its window as they were. */
    if (!process->view || agent_reason_has_thread(process->agent_reason))
        return;
    struct view_report *details = ARENA_ARRAY(arena, struct view_report, 1);
    view_add_details(process->view, &(Tcm__ReportRequest){.size_classes = true}, details);
    message->report.size_classes = details->report.size_classes;
    message->report.n_size_classes = details->report.n_size_classes;
}

static void add_events(Tcm__Picture *picture, const struct events *events,
                       const struct process *process, struct arena *arena)
{
    const struct event_record *latest[MAX_EVENT_COUNT];
    const struct identity *identity = &process->identity;
    size_t count = 0;
    for (const struct event_record *next = events_next(events, process->earlier_event_sequence);
         next; next = events_next(events, next->sequence))
        if (next->pid == identity->pid && (next->owner == identity->owner || identity->owner == 0))
            latest[count++ % MAX_EVENT_COUNT] = next;
    picture->events = ARENA_ARRAY(arena, Tcm__Event *, MAX_EVENT_COUNT);
    for (size_t i = count - MIN(count, MAX_EVENT_COUNT); i < count; i++) {
        Tcm__Event *event = picture->events[picture->n_events++] =
            ARENA_ARRAY(arena, Tcm__Event, 1);
        events_describe(latest[i % MAX_EVENT_COUNT], (uint32_t)identity->pid, event);
    }
}

static int by_falling_rss(const void *left, const void *right)
{
    return COMPARE((*(struct process *const *)right)->stats[STAT_RSS],
                   (*(struct process *const *)left)->stats[STAT_RSS]);
}

static void add_neighbours(Tcm__StoredPicture *stored, const struct registry *registry,
                           const struct process *process, const struct watch *watch,
                           struct arena *arena)
{
    struct process **others = ARENA_ARRAY(arena, struct process *, registry->count);
    size_t count = 0;
    for (size_t i = 0; i < registry->count; i++) {
        struct process *other = registry->processes[i];
        if (other != process && other->has_reported &&
            pressure_is_within(other->steering->watch, watch))
            others[count++] = other;
    }
    qsort(others, count, sizeof *others, by_falling_rss);

    Tcm__Cgroup *cgroup = stored->picture->cgroup;
    cgroup->n_neighbours = stored->n_neighbour_clearances = MIN(count, MAX_NEIGHBOUR_COUNT);
    cgroup->neighbours = ARENA_ARRAY(arena, Tcm__Neighbour *, cgroup->n_neighbours);
    stored->neighbour_clearances = ARENA_ARRAY(arena, Tcm__Clearance *, cgroup->n_neighbours);
    for (size_t i = 0; i < cgroup->n_neighbours; i++) {
        Tcm__Neighbour *neighbour = cgroup->neighbours[i] =
            ARENA_MESSAGE(arena, Tcm__Neighbour, tcm__neighbour);
        MESSAGE_SET(*neighbour, pid, (uint32_t)others[i]->identity.pid);
        MESSAGE_SET(*neighbour, rss_bytes, others[i]->stats[STAT_RSS]);
        MESSAGE_SET(*neighbour, heap_bytes, stat_heap_bytes(others[i]->stats));
        neighbour->name = others[i]->identity.name;
        stored->neighbour_clearances[i] = clearance_of(&others[i]->identity, arena);
    }
}

/* The limit that presses most, or else that leaves the least room. */
static const struct watch *tightest_limit(struct watch *own)
{
    const struct watch *tightest = pressure_worst(own);
    if (tightest->gauge.level > PRESSURE_NONE)
        return tightest;
    uint64_t least_bytes = UINT64_MAX;
    for (const struct watch *watch = own; watch; watch = watch->parent) {
        const struct memory_reading *reading = &watch->gauge.reading;
        uint64_t room_bytes = reading->limit_bytes - MIN(reading->limit_bytes, reading->used_bytes);
        if (reading->limit_bytes > 0 && room_bytes < least_bytes) {
            least_bytes = room_bytes;
            tightest = watch;
        }
    }
    return tightest;
}

static void add_cgroup(Tcm__StoredPicture *stored, const struct registry *registry,
                       const struct process *process, struct arena *arena)
{
    const struct watch *watch = tightest_limit(process->steering->watch);
    Tcm__Cgroup *cgroup = stored->picture->cgroup = ARENA_MESSAGE(arena, Tcm__Cgroup, tcm__cgroup);
    MESSAGE_SET(*cgroup, is_host, !watch->directory);
    MESSAGE_SET(*cgroup, limit_bytes, watch->gauge.reading.limit_bytes);
    MESSAGE_SET(*cgroup, used_bytes, recent_peak_value(&watch->used));
    if (watch->directory)
        cgroup->path = watch->directory + strlen(watch->pressure->mount.directory);
    add_neighbours(stored, registry, process, watch, arena);
}

Tcm__StoredPicture *picture_take(const struct picture_sources *sources, struct process *process,
                                 enum ledger_mark moment, struct arena *arena)
{
    CLEANUP(arena_free) struct arena scratch = {0};
    Tcm__Picture picture = TCM__PICTURE__INIT;
    Tcm__StoredPicture stored = TCM__STORED_PICTURE__INIT;
    stored.picture = &picture;
    stored.clearance = clearance_of(&process->identity, &scratch);
    MESSAGE_SET(picture, unix_time_ms, unix_time_ms());
    add_process(&picture, process, &scratch);
    history_describe(&process->history, &scratch, &picture);
    if (process->steering) {
        add_events(&picture, sources->events, process, &scratch);
        add_cgroup(&stored, sources->registry, process, &scratch);
    }
    if (process->view)
        ledger_read(process->view->file.fd,
                    (struct ledger_wish){moment, picture.unix_time_ms, MAX_STACK_BYTES},
                    process->stats[STAT_IN_USE], &scratch, &picture);
    return arena_copy(arena, &stored.base);
}
