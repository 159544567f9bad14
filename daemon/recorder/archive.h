/* The incidents that tcmd keeps. The loop holds an index of them. All work on the disk waits in one
 * queue, and a job does one task at a time, so a disk that is slow or full holds up nothing else.
 */
#pragma once

#include "daemon/recorder/shelf.h"
#include "daemon/state/request.h"

struct archive {
    struct event_base *base;

    char *directory;             /* NULL until it is opened */
    struct shelf_entry *entries; /* in order of id */
    size_t count;
    uint64_t last_id;
    uint64_t lost_count;
    char loss_cause[64]; /* of the last of those */

    STAILQ_HEAD(, archive_task) tasks; /* the first is the job's */
    struct job *job;
    size_t waiting_bytes;
};

/* Begins to read what is there. */
void archive_open(struct archive *archive, const char *state_directory);

/* Waits a little for what is still to be written. */
void archive_close(struct archive *archive);

/* Gives the incident its id, stores it, and logs it. Takes the arena, in which it lies. */
void archive_add(struct archive *archive, Tcm__StoredPicture *stored, struct arena *arena);

/* For one that is not stored. */
void archive_count_loss(struct archive *archive, const char *cause);

/* Each answers the request, now or later, with what the asker may see. */
void archive_send_list(const struct archive *archive, const struct asker *asker,
                       uint64_t request_id);
void archive_send_incident(struct archive *archive, const struct asker *asker, uint64_t request_id,
                           uint64_t id);

/* For when a tcmctl has gone. */
void archive_forget_asker(struct archive *archive, const struct asker *asker);
