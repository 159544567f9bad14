#include "daemon/host/fd_store.h"

#include "common/basics.h"

#include <inttypes.h>
#include <systemd/sd-daemon.h>

#define NAME_FORMAT "w%x.%x.%" PRIx64

static size_t stored_count;

static bool notify(const char *verb, struct window_owner owner, const int *fd)
{
    char message[128];
    snprintf(message, sizeof message, "%s\nFDNAME=" NAME_FORMAT, verb, (unsigned)owner.pid,
             owner.uid, owner.start_ticks);
    return sd_pid_notify_with_fds(0, false, message, fd, fd != NULL) > 0;
}

bool fd_store_add(int fd, struct window_owner owner)
{
    bool is_stored = stored_count < FD_STORE_MAX_COUNT && notify("FDSTORE=1\nFDPOLL=0", owner, &fd);
    stored_count += is_stored;
    return is_stored;
}

void fd_store_remove(struct window_owner owner)
{
    notify("FDSTOREREMOVE=1", owner, NULL);
    stored_count--;
}

int fd_store_recover(void (*take)(void *context, int fd, struct window_owner owner), void *context)
{
    CLEANUP(cleanup_free) char **names = NULL;
    int count = sd_listen_fds_with_names(true, &names);
    int other_fd = -1;
    for (int i = 0; i < count; i++) {
        CLEANUP(cleanup_free) char *name = names[i];
        struct window_owner owner;
        unsigned pid;
        if (sscanf(name, "w%x.%x.%" SCNx64, &pid, &owner.uid, &owner.start_ticks) == 3) {
            owner.pid = (pid_t)pid;
            stored_count++;
            take(context, SD_LISTEN_FDS_START + i, owner);
        } else if (other_fd < 0) {
            other_fd = SD_LISTEN_FDS_START + i;
        }
    }
    return other_fd;
}
