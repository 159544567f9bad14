/* The flight recorder: keeps each process's history, and records an incident when a large process
 * ends without running exit, an allocation fails, memory keeps growing, or a cgroup turns critical.
 * docs/incidents.md has the rules. */
#pragma once

#include "daemon/recorder/archive.h"
#include "daemon/recorder/picture.h"
#include "daemon/steering/steering.h"

struct recorder {
    struct event_base *base;
    struct access *access;
    const struct rules *rules;
    struct steering *steering;
    struct archive *archive;
    struct picture_sources sources;

    LIST_HEAD(, verdict) verdicts; /* that wait for the kernel's word */
    uint64_t counts[INCIDENT_KIND_END];
};

/* Call it once a second. */
void recorder_look(struct recorder *recorder, uint64_t now_ms);

/* For a process that has just been given a window. Failures from before a restart are no news. */
void recorder_take_window(struct recorder *recorder, struct process *process, bool is_old);

/* Call after each report. It watches for the end of a process that has become large. */
void recorder_watch(struct recorder *recorder, struct process *process);

/* Call before the process loses its window, and before it is removed. */
void recorder_see_off(struct recorder *recorder, struct process *process);
void recorder_forget(struct recorder *recorder, struct process *process);

/* Whether an offered window shows a process that tcmd should get to know without delay. */
bool recorder_is_interested(const struct recorder *recorder, const struct window_life *life);

/* For a window whose process had gone before tcmd took it. */
void recorder_see_off_stranger(struct recorder *recorder, struct view *view);

/* Judges the ends that are still waiting. */
void recorder_stop(struct recorder *recorder);
