/* tcmd's listening socket: the one that systemd passed, or one that it makes and later removes. */
#pragma once

#include "daemon/transport/peer.h"

/* passed_fd is systemd's, or -1. With neither that nor a path, it takes the first place in
 * socket_path.h's order that it may use. Logs the cause and returns NULL on failure. */
struct listener *listener_open(struct peers *peers, const char *path, int passed_fd);

void listener_close(struct listener *listener);
