#include "daemon/recorder/archive.h"

#include "daemon/base/job.h"
#include "daemon/base/log.h"
#include "daemon/recorder/clearance.h"
#include "daemon/recorder/retention.h"

#include <inttypes.h>
#include <string.h>

enum {
    MAX_WAITING_BYTES = 8 << 20,
    MAX_READING_COUNT = 256,
    OPEN_PATIENCE_MS = 1000,
    CLOSE_PATIENCE_MS = 2000,
};

/* `work` runs in the job, and touches only what lies below `directory`. */
struct archive_task {
    STAILQ_ENTRY(archive_task) link;
    struct archive *archive;
    void (*work)(void *task);
    void (*finish)(struct archive *archive, struct archive_task *task);
    const struct asker *asker; /* NULL once it has gone */
    uint64_t request_id;
    size_t waiting_bytes;

    const char *directory;
    uint64_t id;
    struct arena arena;
    Tcm__StoredPicture *stored;
    ssize_t written_bytes;
    const char *fault;
    struct shelf_entry *entries;
    size_t count;
};

static void write_incident(void *context);
static void on_done(void *context);

static void start_next(struct archive *archive)
{
    struct archive_task *task = STAILQ_FIRST(&archive->tasks);
    if (archive->job || !task)
        return;
    /* Not before now, since the ids on the disk may not have been known. */
    if (task->work == write_incident)
        MESSAGE_SET(*task->stored->picture->incident, id, archive->last_id + 1);
    archive->job = job_start(archive->base, task->work, on_done, task);
}

static void free_first_task(struct archive *archive)
{
    struct archive_task *task = STAILQ_FIRST(&archive->tasks);
    STAILQ_REMOVE_HEAD(&archive->tasks, link);
    archive->waiting_bytes -= task->waiting_bytes;
    arena_free(&task->arena);
    free(task);
}

/* NOLINTBEGIN(misc-no-recursion): a job's end is never called from its start. */
static void on_done(void *context)
{
    struct archive_task *task = context;
    struct archive *archive = task->archive;
    if (task->finish)
        task->finish(archive, task);
    free_first_task(archive);
    archive->job = NULL;
    start_next(archive);
}
/* NOLINTEND(misc-no-recursion) */

static void enqueue(struct archive *archive, struct archive_task wanted)
{
    struct archive_task *task = must(malloc(sizeof *task));
    *task = wanted;
    task->archive = archive;
    task->directory = archive->directory;
    archive->waiting_bytes += task->waiting_bytes;
    STAILQ_INSERT_TAIL(&archive->tasks, task, link);
    start_next(archive);
}

static void remove_file(void *context)
{
    const struct archive_task *task = context;
    shelf_remove(task->directory, task->id);
}

/* Files that cannot be read count as one service of a user of their own. */
static struct retention_key key_of(const struct shelf_entry *entry)
{
    const Tcm__Incident *incident = entry->incident;
    if (!incident)
        return (struct retention_key){.user = UINT64_MAX, .name = "", .service = ""};
    bool is_contained = entry->clearance && entry->clearance->n_levels > 0;
    return (struct retention_key){
        /* As in the accounts, root in the containers cannot crowd out the host's. */
        .user = incident->uid == 0 && is_contained ? UINT64_MAX - 1 : incident->uid,
        .name = incident->name ?: "",
        .service = incident->service ?: "",
        .kind = incident->kind,
        .unix_time_ms = incident->unix_time_ms,
        .bytes = entry->bytes,
    };
}

static void make_room(struct archive *archive)
{
    CLEANUP(cleanup_free) struct retention_key *keys = must(calloc(archive->count, sizeof *keys));
    for (size_t i = 0; i < archive->count; i++)
        keys[i] = key_of(&archive->entries[i]);
    for (size_t index; (index = retention_choose(keys, archive->count)) < archive->count;) {
        struct shelf_entry *entry = &archive->entries[index];
        enqueue(archive, (struct archive_task){.work = remove_file, .id = entry->id});
        arena_free(&entry->arena);
        size_t later_count = --archive->count - index;
        memmove(entry, entry + 1, later_count * sizeof *entry);
        memmove(keys + index, keys + index + 1, later_count * sizeof *keys);
    }
}

static void list_files(void *context)
{
    struct archive_task *task = context;
    task->entries = shelf_list(task->directory, &task->count);
}

static void take_list(struct archive *archive, struct archive_task *task)
{
    archive->entries = task->entries;
    archive->count = task->count;
    for (size_t i = 0; i < archive->count; i++) {
        archive->last_id = archive->entries[i].id;
        if (!archive->entries[i].incident)
            log_warning("incident %" PRIu64 " in %s cannot be read; 'tcmctl incidents %" PRIu64
                        "' says why",
                        archive->last_id, archive->directory, archive->last_id);
    }
}

void archive_open(struct archive *archive, const char *state_directory)
{
    STAILQ_INIT(&archive->tasks);
    archive->directory = format_string("%s/incidents", state_directory);
    enqueue(archive, (struct archive_task){.work = list_files, .finish = take_list});
    job_await(archive->job, OPEN_PATIENCE_MS);
}

void archive_close(struct archive *archive)
{
    uint64_t end_ms = monotonic_ms() + CLOSE_PATIENCE_MS;
    for (uint64_t now_ms; archive->job && (now_ms = monotonic_ms()) < end_ms;)
        job_await(archive->job, (int)(end_ms - now_ms));
    job_abandon(archive->job);
    for (size_t i = 0; i < archive->count; i++)
        arena_free(&archive->entries[i].arena);
    free(archive->entries);
    if (!archive->job)
        free(archive->directory);
}

void archive_count_loss(struct archive *archive, const char *cause)
{
    archive->lost_count++;
    copy_string(archive->loss_cause, sizeof archive->loss_cause, cause);
}

static void lose(struct archive *archive, const Tcm__Incident *incident, const char *cause)
{
    CLEANUP(arena_free) struct arena arena = {0};
    archive_count_loss(archive, cause);
    log_error("%s (%u) %s; the incident is lost, since it cannot be written in %s: %s",
              incident->name, incident->pid, incident_tell(incident, &arena), archive->directory,
              cause);
}

static void write_incident(void *context)
{
    struct archive_task *task = context;
    task->written_bytes = shelf_write(task->directory, task->stored);
}

static void enter_incident(struct archive *archive, struct archive_task *task)
{
    const Tcm__Incident *incident = task->stored->picture->incident;
    if (task->written_bytes < 0) {
        lose(archive, incident, strerror((int)-task->written_bytes));
        return;
    }
    archive->last_id = incident->id;
    archive->entries =
        must(reallocarray(archive->entries, archive->count + 1, sizeof *archive->entries));
    archive->entries[archive->count++] = shelf_entry_of(task->stored, (size_t)task->written_bytes);
    log_warning("incident %" PRIu64 ": %s (%u) %s; see 'tcmctl incidents %" PRIu64 "'",
                incident->id, incident->name, incident->pid, incident_tell(incident, &task->arena),
                incident->id);
    make_room(archive);
}

void archive_add(struct archive *archive, Tcm__StoredPicture *stored, struct arena *arena)
{
    size_t bytes = tcm__stored_picture__get_packed_size(stored);
    if (archive->waiting_bytes + bytes > MAX_WAITING_BYTES) {
        lose(archive, stored->picture->incident, "the disk is not keeping up");
        arena_free(arena);
        return;
    }
    enqueue(archive, (struct archive_task){.work = write_incident,
                                           .finish = enter_incident,
                                           .waiting_bytes = bytes,
                                           .arena = *arena,
                                           .stored = stored});
    *arena = (struct arena){0};
}

/* 0 if the asker may not see it. */
static uint32_t pid_for(const struct shelf_entry *entry, const struct asker *asker)
{
    return clearance_pid_for(entry->clearance, entry->incident ? entry->incident->pid : 1, asker);
}

void archive_send_list(const struct archive *archive, const struct asker *asker,
                       uint64_t request_id)
{
    CLEANUP(arena_free) struct arena arena = {0};
    Tcm__IncidentList list = TCM__INCIDENT_LIST__INIT;
    list.incidents = ARENA_ARRAY(&arena, Tcm__Incident *, archive->count);
    list.unreadable_ids = ARENA_ARRAY(&arena, uint64_t, archive->count);
    for (size_t i = 0; i < archive->count; i++) {
        const struct shelf_entry *entry = &archive->entries[i];
        uint32_t pid = pid_for(entry, asker);
        if (pid && !entry->incident) {
            list.unreadable_ids[list.n_unreadable_ids++] = entry->id;
        } else if (pid) {
            Tcm__Incident *incident = ARENA_ARRAY(&arena, Tcm__Incident, 1);
            *incident = *entry->incident;
            incident->pid = pid;
            list.incidents[list.n_incidents++] = incident;
        }
    }
    MESSAGE_SET(list, lost_count, archive->lost_count);
    list.loss_cause = archive->lost_count ? (char *)archive->loss_cause : NULL;
    peer_answer_in_parcels(asker->peer, request_id, &list.base);
}

static void refuse_unknown(const struct asker *asker, uint64_t request_id, uint64_t id)
{
    peer_refuse(
        asker->peer, request_id, TCM__ERROR_CODE__ERROR_CODE_INVALID,
        "tcmd keeps no incident %" PRIu64 " that you may see; 'tcmctl incidents' lists them", id);
}

static void read_incident(void *context)
{
    struct archive_task *task = context;
    task->fault = shelf_read(task->directory, task->id, &task->arena, &task->stored);
}

static void send_incident(struct archive *archive, struct archive_task *task)
{
    const struct asker *asker = task->asker;
    if (!asker)
        return;
    if (task->fault) {
        CLEANUP(cleanup_free) char *path = shelf_path(archive->directory, task->id);
        peer_refuse(asker->peer, task->request_id, TCM__ERROR_CODE__ERROR_CODE_INVALID,
                    "cannot read incident %" PRIu64 " from %s: %s", task->id, path, task->fault);
        return;
    }
    Tcm__Picture *picture = task->stored->picture;
    uint32_t pid = clearance_pid_for(task->stored->clearance, picture->process->pid, asker);
    if (!pid) {
        refuse_unknown(asker, task->request_id, task->id);
        return;
    }
    clearance_censor(task->stored, asker, pid);
    peer_answer_in_parcels(asker->peer, task->request_id, &picture->base);
}

static size_t count_readings(const struct archive *archive)
{
    const struct archive_task *task;
    size_t count = 0;
    STAILQ_FOREACH(task, &archive->tasks, link)
    count += task->work == read_incident;
    return count;
}

void archive_send_incident(struct archive *archive, const struct asker *asker, uint64_t request_id,
                           uint64_t id)
{
    size_t index = 0;
    while (index < archive->count && archive->entries[index].id != id)
        index++;
    if (index == archive->count || !pid_for(&archive->entries[index], asker))
        refuse_unknown(asker, request_id, id);
    else if (count_readings(archive) >= MAX_READING_COUNT)
        peer_refuse(asker->peer, request_id, TCM__ERROR_CODE__ERROR_CODE_LIMIT,
                    "%d requests are waiting for the disk that holds %s; try again later",
                    MAX_READING_COUNT, archive->directory);
    else
        enqueue(archive, (struct archive_task){.work = read_incident,
                                               .finish = send_incident,
                                               .asker = asker,
                                               .request_id = request_id,
                                               .id = id});
}

void archive_forget_asker(struct archive *archive, const struct asker *asker)
{
    struct archive_task *task;
    STAILQ_FOREACH(task, &archive->tasks, link)
    if (task->asker == asker)
        task->asker = NULL;
}
