/* What earns a process the agent thread. Being its second thread is what hurts a program: glibc
 * starts to lock, seteuid becomes a broadcast, and sandboxes and debuggers refuse.
 *
 * Threads: reason_now: any. The others: the agent. */
#pragma once

#include "libclient/heap/terms.h"
#include "proto/window.h"

/* Less than this is not worth a thread. docs/host-programs.md has the measurements. */
#define REASON_IDLE_BYTES MEBIBYTES(8)

/* Set at load, for TCM_AGENT=on. */
extern HIDDEN bool reason_is_always;

/* As of the latest figures. */
enum agent_reason reason_now(void);

/* For an agent that has just started for this reason. */
void reason_begin(enum agent_reason reason, int64_t now_ms);

/* Why the agent is still needed. Before it says that a sleeping program needs none, it releases
 * what is left. */
enum agent_reason reason_to_stay(int64_t now_ms);
