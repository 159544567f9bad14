/* tcmd's listening socket: the one that systemd passed, or one that it makes and later removes. */
#pragma once

#include "daemon/transport/peer.h"

/* With no path, it takes the first place in socket_path.h's order that it may use. Logs the cause
 * and returns NULL on failure. */
struct listener *listener_open(struct peers *peers, const char *path);

void listener_close(struct listener *listener);
