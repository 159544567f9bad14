/* The kinds of incident, and the file that holds one. docs/incidents.md describes both. */
#pragma once

#include "common/arena.h"
#include "proto/tcm.pb-c.h"

/* The numbers are on the wire, and in files. */
enum incident_kind {
    INCIDENT_OOM_KILL = 1,
    INCIDENT_KILLED = 2, /* by a signal */
    INCIDENT_ENDED = 3,  /* without running exit, and not known to be by a signal */
    INCIDENT_ALLOCATION_FAILED = 4,
    INCIDENT_GROWTH = 5,
    INCIDENT_PRESSURE = 6,
    INCIDENT_KIND_END
};

enum {
    INCIDENT_FILE_VERSION = 1,
    /* Of a packed message in a file or a parcel. It fits what a connection may have waiting. */
    INCIDENT_MAX_BYTES = 1920 << 10,
};

/* "unknown" for a kind that is newer than this program. */
const char *incident_kind_name(uint32_t kind);

/* Such as "was killed by signal 11 (SIGSEGV), with a heap of 120 MiB". It lies in the arena. */
char *incident_tell(const Tcm__Incident *incident, struct arena *arena);

/* A whole file's content, in the arena. */
uint8_t *incident_file_format(const Tcm__StoredPicture *stored, struct arena *arena,
                              size_t *length);

/* Returns NULL, with a message that has a picture, an incident and a process, or says what is wrong
 * with the file. It may block. Any thread may call it. */
const char *incident_file_read(int fd, struct arena *arena, Tcm__StoredPicture **stored);
