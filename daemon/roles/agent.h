/* tcmd's side of the link with a process: registration, and the frames that its agent sends. */
#pragma once

#include "daemon/transport/peer.h"

/* Returns NULL, or why the process is refused. It takes the place of any earlier one of its pid,
 * as it must after an exec. */
const char *agent_register(struct peer *peer, const Tcm__Hello *hello);

/* Frees the process, and closes its connection. */
void agent_unregister(struct process *process);

void agent_handle(struct peer *peer, Tcm__Frame *frame);

/* Makes these the process's only values from that source, unless *sent says that they are.
 * Returns as request_send does. */
int agent_assign(struct process *process, enum tunable_source source, struct assignment *sent,
                 const struct tunable_set *settings, const struct cause *cause);

/* Reads the process's identity again. False if it has ended; it is then unregistered soon. */
bool agent_refresh(struct process *process, uint64_t now_ms);

/* Does so for a few of the processes whose identity is old. Call it once a second. */
void agent_refresh_stale(struct daemon *daemon, uint64_t now_ms);
