/* Sees a process off. Its picture is taken at once, while tcmd still has its window. The verdict
 * waits a moment, since the kernel may tell the status only once the process is reaped. */
#pragma once

#include "daemon/recorder/dossier.h"

/* Call after each report. It watches for the end of a process that has become large. */
void ending_watch(struct recorder *recorder, struct process *process);

/* Call before the process loses its window, and before it is removed. */
void ending_see_off(struct recorder *recorder, struct process *process);
void ending_forget(struct recorder *recorder, struct process *process);

/* Call after the host's kills have been counted. Those that a process outlives were not of it. */
void ending_note_survival(struct recorder *recorder, struct process *process);

/* A process that offers another window has left its last one by exec, or to renew it. */
void ending_note_offer(struct recorder *recorder, pid_t pid);

/* Whether an offered window shows a process that tcmd should get to know without delay. */
bool ending_is_notable(const struct recorder *recorder, const struct window_life *life);

/* For a window whose process had gone before tcmd took it. */
void ending_see_off_stranger(struct recorder *recorder, struct view *view);

/* Judges the ends that are still waiting. */
void ending_stop(struct recorder *recorder);
