/* Where tcmd listens, and which listener a client may believe. Nothing here allocates. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/stat.h>
#include <sys/un.h>

#define SOCKET_PATH_SYSTEM "/run/tcm/tcmd.sock"

enum {
    SOCKET_PATH_MAX_CANDIDATES = 2
};

/* Fills in the addresses to try, in order: $TCM_SOCKET alone if it is set, else the system's and
 * then the one under $XDG_RUNTIME_DIR. A set-id program gets the system's only.
 * Returns how many, or -ENAMETOOLONG if $TCM_SOCKET does not fit an address. */
int socket_path_candidates(struct sockaddr_un candidates[SOCKET_PATH_MAX_CANDIDATES]);

/* Returns 0, or -ENAMETOOLONG. */
int socket_path_to_address(const char *path, struct sockaddr_un *address);

/* True if a daemon run by daemon_uid at this address is to be obeyed: it is root, or we, or the
 * owner of the socket's directory where nobody else can write. `read_status` works as stat does. */
bool socket_path_trusts(const struct sockaddr_un *address, uid_t daemon_uid, uid_t own_uid,
                        int (*read_status)(const char *, struct stat *));
