/* The descriptors that systemd passes to tcmd: the listening socket, and the windows that an
 * earlier tcmd left in the unit's store. Outside systemd there are none, and nothing is kept. */
#pragma once

#include "daemon/host/identity.h"

enum {
    /* As FileDescriptorStoreMax= in the unit. All their names must fit one environment variable. */
    FD_STORE_MAX_COUNT = 4096
};

/* Whose window it is. The start time tells a reused pid from the old one. */
struct window_owner {
    pid_t pid;
    uid_t uid;
    uint64_t start_ticks;
};

/* False if there is no store, or no room. */
bool fd_store_add(int fd, struct window_owner owner);
void fd_store_remove(struct window_owner owner);

/* Gives each stored window to `take`, which owns the descriptor and the place in the store. Returns
 * the first descriptor that is no window, or -1. Call it once. */
int fd_store_recover(void (*take)(void *context, int fd, struct window_owner owner), void *context);
