/* All that tcmd knows of a process at one moment: at an incident, or now. `message` is a Picture
 * (proto/tcm.proto), and always has a process. Zeroed, it is empty.
 *
 * Those that fetch one return 0, or a negative errno with the cause in the client's `why`. */
#pragma once

#include "tools/tcmctl/profile/model.h"

#include <jansson.h>

struct picture {
    struct arena arena;
    Tcm__Picture *message;
    uint32_t living_pid; /* 0 for an incident */
    struct capture capture;

    /* From picture_resolve. */
    struct profile profile; /* with no traces if there are no samples */
    json_t *summary;        /* as summary_make gives it */
};

/* As far as its window shows it. */
int picture_fetch_glance(struct picture *picture, struct client *client, uint32_t pid);

/* With fresh figures and size classes, and the agent's samples if there are none in a window. */
int picture_fetch_process(struct picture *picture, struct client *client, uint32_t pid);

/* `source` is an incident's id, or else the path of a file from tcmd's state directory. */
int picture_fetch_incident(struct picture *picture, struct client *client, const char *source);

/* Names the functions. `sysroot` may be NULL. */
void picture_resolve(struct picture *picture, const char *sysroot);

static inline bool picture_has_samples(const struct picture *picture)
{
    return picture->capture.state.interval_bytes > 0 || picture->capture.stacks.count > 0;
}

/* The list of incidents, in the arena. */
int picture_list_incidents(struct client *client, struct arena *arena, Tcm__IncidentList **list);

void picture_free(struct picture *picture);
