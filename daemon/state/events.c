#include "daemon/state/events.h"

#include "common/report.h"
#include "daemon/base/log.h"

static void log_event(const struct event_record *record)
{
    char subject[48] = "";
    char user[24] = "";
    if (record->pid)
        snprintf(subject, sizeof subject, "%s (%d): ", record->name, record->pid);
    if (record->cause.has_uid)
        snprintf(user, sizeof user, ", uid %u", record->cause.uid);
    log_line(record->cause.kind == EVENT_AUTOMATIC ? LOG_INFO : LOG_NOTICE, "%s%s (%s%s: %s)",
             subject, record->change, record->cause.actor, user, record->cause.reason);
}

void events_add(struct events *events, const struct identity *subject, const struct cause *cause,
                const char *change_format, ...)
{
    struct event_ring *ring = &events->rings[cause->kind];
    struct event_record *record = &ring->records[ring->added_count++ % EVENTS_PER_RING];
    lineage_drop(record->lineage);
    *record = (struct event_record){
        .sequence = ++events->last_sequence,
        .unix_time_ms = unix_time_ms(),
        .pid = subject ? subject->pid : 0,
        .owner = subject ? subject->owner : geteuid(),
        .lineage = subject ? lineage_hold(subject->lineage) : NULL,
        .cause = *cause,
    };
    copy_string(record->name, sizeof record->name, subject ? subject->name : NULL);
    WITH_ARGUMENTS(change_format,
                   vsnprintf(record->change, sizeof record->change, change_format, arguments));
    if (cause->kind != EVENT_BY_USER)
        log_event(record);
}

static const struct event_record *next_in_ring(const struct event_ring *ring, uint64_t after)
{
    uint64_t low = ring->added_count - MIN(ring->added_count, EVENTS_PER_RING);
    for (uint64_t high = ring->added_count; low < high;) {
        uint64_t middle = low + (high - low) / 2;
        if (ring->records[middle % EVENTS_PER_RING].sequence <= after)
            low = middle + 1;
        else
            high = middle;
    }
    return low < ring->added_count ? &ring->records[low % EVENTS_PER_RING] : NULL;
}

const struct event_record *events_next(const struct events *events, uint64_t after_sequence)
{
    const struct event_record *oldest = NULL;
    for (int kind = 0; kind < EVENT_KIND_COUNT; kind++) {
        const struct event_record *next = next_in_ring(&events->rings[kind], after_sequence);
        if (next && (!oldest || next->sequence < oldest->sequence))
            oldest = next;
    }
    return oldest;
}

void events_describe(const struct event_record *record, uint32_t pid, Tcm__Event *event)
{
    tcm__event__init(event);
    MESSAGE_SET(*event, sequence, record->sequence);
    MESSAGE_SET(*event, unix_time_ms, record->unix_time_ms);
    if (record->pid) {
        MESSAGE_SET(*event, pid, pid);
        event->name = (char *)record->name;
    }
    if (record->cause.has_uid)
        MESSAGE_SET(*event, actor_uid, record->cause.uid);
    event->actor = (char *)record->cause.actor;
    event->change = (char *)record->change;
    event->reason = (char *)record->cause.reason;
}

void events_free(struct events *events)
{
    for (int kind = 0; kind < EVENT_KIND_COUNT; kind++)
        for (size_t i = 0; i < MIN(events->rings[kind].added_count, EVENTS_PER_RING); i++)
            lineage_drop(events->rings[kind].records[i].lineage);
}
