#include "common/incident.h"

#include "common/basics.h"
#include "common/human.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>

/* The first line: this, the version, and the length and the checksum of what follows the line. */
#define HEADING "tcm incident "
enum {
    MAX_HEADING_BYTES = 80
};

const char *incident_kind_name(uint32_t kind)
{
    static const char *const names[INCIDENT_KIND_END] = {
        "unknown", "oom_kill", "killed", "ended", "allocation_failed", "growth", "pressure"};
    return names[kind < INCIDENT_KIND_END ? kind : 0];
}

static char *tell_deed(const Tcm__Incident *incident)
{
    switch (incident->kind) {
    case INCIDENT_OOM_KILL:
        return format_string("was killed by the kernel for lack of memory");
    case INCIDENT_KILLED:
        return format_string("was ended by signal %u (%s)", incident->signal,
                             incident->signal < NSIG ? strsignal((int)incident->signal)
                                                     : "unknown");
    case INCIDENT_ENDED:
        return incident->has_exit_status
                   ? format_string("ended with status %u without running exit",
                                   incident->exit_status)
                   : format_string("ended without running exit");
    case INCIDENT_ALLOCATION_FAILED:
        return incident->has_failed_bytes ? format_string("failed to allocate %s",
                                                          human_bytes(incident->failed_bytes).text)
                                          : format_string("failed to allocate memory");
    case INCIDENT_GROWTH:
        return format_string("grew steadily, by %s in %s", human_bytes(incident->grown_bytes).text,
                             human_duration(incident->growth_ms).text);
    case INCIDENT_PRESSURE:
        return format_string("was the largest process in a cgroup that was nearly full");
    default:
        return format_string("had an incident of a kind that only a newer release knows");
    }
}

char *incident_tell(const Tcm__Incident *incident, struct arena *arena)
{
    CLEANUP(cleanup_free) char *deed = tell_deed(incident);
    CLEANUP(cleanup_free)
    char *told =
        format_string("%s, with a heap of %s", deed, human_bytes(incident->heap_bytes).text);
    return arena_string(arena, told);
}

/* FNV-1a. It is part of the format. */
static uint64_t checksum_of(const uint8_t *bytes, size_t length)
{
    uint64_t sum = 0xcbf29ce484222325;
    for (size_t i = 0; i < length; i++)
        sum = (sum ^ bytes[i]) * 0x100000001b3;
    return sum;
}

static void format_heading(char heading[MAX_HEADING_BYTES], const uint8_t *body, size_t length)
{
    snprintf(heading, MAX_HEADING_BYTES, HEADING "%d %zu %016" PRIx64 "\n", INCIDENT_FILE_VERSION,
             length, checksum_of(body, length));
}

uint8_t *incident_file_format(const Tcm__StoredPicture *stored, struct arena *arena, size_t *length)
{
    size_t body_bytes;
    const uint8_t *body = arena_pack(arena, &stored->base, &body_bytes);
    char heading[MAX_HEADING_BYTES];
    format_heading(heading, body, body_bytes);
    *length = strlen(heading) + body_bytes;
    uint8_t *content = arena_array(arena, *length, 1);
    memcpy(mempcpy(content, heading, strlen(heading)), body, body_bytes);
    return content;
}

static const char *parse(const char *content, size_t length, struct arena *arena,
                         Tcm__StoredPicture **stored)
{
    if (strncmp(content, HEADING, strlen(HEADING)) != 0)
        return "it does not begin as an incident's file does";
    char *rest;
    if (strtoull(content + strlen(HEADING), &rest, 10) > INCIDENT_FILE_VERSION)
        return "its format is from a newer release; upgrade tcm";
    const char *newline = memchr(content, '\n', MIN(length, MAX_HEADING_BYTES));
    size_t heading_bytes = newline ? (size_t)(newline + 1 - content) : length;
    const uint8_t *body = (const uint8_t *)content + heading_bytes;
    size_t body_bytes = length - heading_bytes;
    if (strtoull(rest, NULL, 10) > body_bytes)
        return "it is damaged: its end is missing";
    char heading[MAX_HEADING_BYTES];
    format_heading(heading, body, body_bytes);
    if (strlen(heading) != heading_bytes || memcmp(heading, content, heading_bytes) != 0)
        return "it is damaged: its checksum does not match";

    *stored = arena_unpack(arena, &tcm__stored_picture__descriptor, body, body_bytes);
    const Tcm__Picture *picture = *stored ? (*stored)->picture : NULL;
    return picture && picture->incident && picture->process ? NULL
                                                            : "it is damaged: it holds no incident";
}

const char *incident_file_read(int fd, struct arena *arena, Tcm__StoredPicture **stored)
{
    struct stat status;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return "it is not a plain file";
    if (status.st_size > MAX_HEADING_BYTES + INCIDENT_MAX_BYTES)
        return "it is too large: no incident reaches 2 MiB";
    CLEANUP(cleanup_free) char *content = must(calloc((size_t)status.st_size + 1, 1));
    ssize_t length = pread(fd, content, (size_t)status.st_size, 0);
    return length < 0 ? "it cannot be read" : parse(content, (size_t)length, arena, stored);
}
