#include "proto/socket_path.h"

#include "proto/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

static int join(const char *head, const char *tail, struct sockaddr_un *address)
{
    if (strlen(head) + strlen(tail) >= sizeof address->sun_path)
        return -ENAMETOOLONG;
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    struct text path = text_over(address->sun_path, sizeof address->sun_path);
    text_add(&path, head);
    text_add(&path, tail);
    return 0;
}

int socket_path_to_address(const char *path, struct sockaddr_un *address)
{
    return join(path, "", address);
}

int socket_path_candidates(struct sockaddr_un candidates[SOCKET_PATH_MAX_CANDIDATES])
{
    const char *chosen = secure_getenv("TCM_SOCKET");
    if (chosen && *chosen)
        return socket_path_to_address(chosen, &candidates[0]) == 0 ? 1 : -ENAMETOOLONG;

    socket_path_to_address(SOCKET_PATH_SYSTEM, &candidates[0]);
    const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
    return runtime && *runtime && join(runtime, "/tcm/tcmd.sock", &candidates[1]) == 0 ? 2 : 1;
}

bool socket_path_trusts(const struct sockaddr_un *address, uid_t daemon_uid, uid_t own_uid,
                        int (*read_status)(const char *, struct stat *))
{
    if (daemon_uid == 0 || daemon_uid == own_uid)
        return true;

    struct sockaddr_un directory = *address;
    char *slash = strrchr(directory.sun_path, '/');
    if (slash)
        slash[1] = '\0';
    struct stat status;
    return read_status(slash ? directory.sun_path : ".", &status) == 0 &&
           status.st_uid == daemon_uid && (status.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}
