#include "daemon/host/fate.h"

#include "common/proc.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

/* struct pidfd_info and its request, which are newer than most headers. */
struct process_info {
    uint64_t mask;
    uint64_t cgroup_id;
    uint32_t ids[11];
    int32_t exit_code;
};
#define GET_PROCESS_INFO _IOWR(0xFF, 11, struct process_info)
enum {
    INFO_EXIT = 1 << 3
};

int fate_watch(const struct identity *identity)
{
    CLEANUP(cleanup_close) int pidfd = (int)syscall(SYS_pidfd_open, identity->pid, 0);
    return fate_read(identity->pid, identity->start_ticks, -1).is_gone ? -1 : take_fd(&pidfd);
}

struct fate fate_read(pid_t pid, uint64_t start_ticks, int pidfd)
{
    struct proc_stat stat = {0};
    bool is_shown = proc_read_stat(pid, &stat) == 0;
    bool is_gone = is_shown ? start_ticks && stat.start_ticks != start_ticks
                            : kill(pid, 0) < 0 && errno == ESRCH;
    struct process_info info = {.mask = INFO_EXIT};
    if (pidfd >= 0 && ioctl(pidfd, GET_PROCESS_INFO, &info) == 0 && info.mask & INFO_EXIT)
        return (struct fate){true, true, true, info.exit_code, .may_be_ending = true};
    if (is_gone)
        return (struct fate){.has_ended = true, .is_gone = true, .may_be_ending = true};
    /* A main thread may end long before the others. */
    bool has_ended = (stat.is_exiting && (stat.exit_code != 0 || stat.thread_count <= 1)) ||
                     poll(&(struct pollfd){pidfd, POLLIN, 0}, 1, 0) == 1;
    /* To those who may not see the status, it reads as 0. The same right guards this file. */
    char io[8];
    bool has_status =
        has_ended && (stat.exit_code != 0 || proc_read(io, sizeof io, "/proc/%d/io", pid) == 0);
    return (struct fate){has_ended, .has_status = has_status, .status = stat.exit_code,
                         .may_be_ending = has_ended || stat.is_exiting || !is_shown};
}

bool fate_is_sealed(pid_t pid)
{
    char pending[40];
    proc_status_text((uint32_t)pid, "ShdPnd:", pending, sizeof pending);
    return strtoull(pending, NULL, 16) & 1 << (SIGKILL - 1) || fate_read(pid, 0, -1).may_be_ending;
}
