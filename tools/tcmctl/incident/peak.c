#include "tools/tcmctl/incident/peak.h"

#include "common/ledger_reader.h"
#include "common/proc.h"
#include "common/report.h"
#include "proto/socket_path.h"
#include "proto/window.h"
#include "tools/tcmctl/profile/summary.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

enum {
    BEAT_MS = WINDOW_BEAT_MS / 4,
    OFFER_PATIENCE_US = 500000,
    SIGNALLED_STATUS = 128,
};

struct guest {
    int fd;
    pid_t pid;
};

struct peak {
    struct arena arena;
    const Tcm__Profile *profile; /* NULL until a process has had samples */
    uint64_t bytes;
    pid_t pid;
    char name[16];
};

struct stand {
    char directory[sizeof "/tmp/tcm-run-XXXXXX"];
    struct sockaddr_un address;
    int listener;
    VECTOR(struct guest) guests;
    struct peak highest;
};

static void close_stand(struct stand *stand)
{
    cleanup_close(&stand->listener);
    unlink(stand->address.sun_path);
    rmdir(stand->directory);
    free(stand->guests.items);
    arena_free(&stand->highest.arena);
}

static bool open_stand(struct stand *stand)
{
    if (!mkdtemp(stand->directory))
        return false;
    CLEANUP(cleanup_free) char *path = format_string("%s/socket", stand->directory);
    socket_path_to_address(path, &stand->address);
    stand->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    return stand->listener >= 0 &&
           bind(stand->listener, (struct sockaddr *)&stand->address, sizeof stand->address) == 0 &&
           listen(stand->listener, SOMAXCONN) == 0 &&
           /* The command may change its user. */
           chmod(stand->directory, 0711) == 0 && chmod(path, 0666) == 0;
}

/* Another user's process counts only if it is seen to descend from this one. */
static bool is_ours(struct ucred peer)
{
    struct proc_stat stat = {.parent_pid = peer.pid};
    while (peer.uid != geteuid() && stat.parent_pid != getpid())
        if (stat.parent_pid <= 1 || proc_read_stat(stat.parent_pid, &stat) < 0)
            return false;
    return true;
}

/* An agent that connects is turned away, and does no harm. */
static void take_offer(struct stand *stand, int connection)
{
    struct ucred peer;
    socklen_t length = sizeof peer;
    char text[sizeof WINDOW_OFFER];
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr message = {.msg_iov = &(struct iovec){text, sizeof text},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = CMSG_LEN(sizeof(int))};
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_usec = OFFER_PATIENCE_US},
               sizeof(struct timeval));
    if (getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &length) < 0 || !is_ours(peer) ||
        recvmsg(connection, &message, MSG_CMSG_CLOEXEC) <= 0 || !CMSG_FIRSTHDR(&message))
        return;
    CLEANUP(cleanup_close) int fd;
    memcpy(&fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof fd);
    if (fcntl(fd, F_GET_SEALS) >= 0)
        vector_push(stand->guests, (struct guest){take_fd(&fd), peer.pid});
}

static void see_off(struct stand *stand, struct guest guest)
{
    struct peak peak = {.pid = guest.pid};
    Tcm__Picture picture = TCM__PICTURE__INIT;
    ledger_read(guest.fd, (struct ledger_wish){LEDGER_MARK_PEAK, unix_time_ms(), SIZE_MAX}, 0,
                &peak.arena, &picture);
    peak.profile = picture.profile;
    peak.bytes = peak.profile ? peak.profile->in_use_bytes : 0;
    if (pread(guest.fd, peak.name, sizeof peak.name - 1, offsetof(struct window, life.name)) > 0 &&
        peak.bytes >= stand->highest.bytes) {
        struct peak lower = stand->highest;
        stand->highest = peak;
        peak = lower;
    }
    arena_free(&peak.arena);
    close(guest.fd);
}

/* A process that is not told that somebody looks offers a new window, and its peak starts anew. */
static void attend(struct stand *stand, bool is_last_time)
{
    for (int fd; (fd = accept4(stand->listener, NULL, NULL, SOCK_CLOEXEC)) >= 0; close(fd))
        take_offer(stand, fd);
    int64_t now_ms = (int64_t)unix_time_ms();
    size_t kept_count = 0;
    vector_for_each(guest, stand->guests) {
        if (is_last_time || (kill(guest->pid, 0) < 0 && errno == ESRCH) ||
            pwrite(guest->fd, &now_ms, sizeof now_ms, offsetof(struct window, attended_ms)) < 0)
            see_off(stand, *guest);
        else
            stand->guests.items[kept_count++] = *guest;
    }
    stand->guests.count = kept_count;
}

/* The terminal's signals reach the child by themselves. */
static int serve(struct stand *stand, pid_t child, int signals)
{
    int status;
    while (waitpid(child, &status, WNOHANG) == 0) {
        poll((struct pollfd[]){{stand->listener, POLLIN, 0}, {signals, POLLIN, 0}}, 2, BEAT_MS);
        attend(stand, false);
        for (struct signalfd_siginfo sent; read(signals, &sent, sizeof sent) == sizeof sent;)
            if (sent.ssi_signo != SIGCHLD && sent.ssi_code != SI_KERNEL)
                kill(child, (int)sent.ssi_signo);
    }
    attend(stand, true);
    return WIFSIGNALED(status) ? SIGNALLED_STATUS + WTERMSIG(status) : WEXITSTATUS(status);
}

static int run_child(struct stand *stand, int (*become)(char *argv[]), char *argv[])
{
    static const int numbers[] = {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    sigset_t caught, before;
    sigemptyset(&caught);
    for (size_t i = 0; i < ARRAY_LENGTH(numbers); i++)
        sigaddset(&caught, numbers[i]);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &caught, &before);
    CLEANUP(cleanup_close) int signals = signalfd(-1, &caught, SFD_CLOEXEC | SFD_NONBLOCK);
    pid_t child = signals < 0 ? -1 : fork();
    if (child < 0)
        return command_fail("cannot start %s: %s", argv[0], strerror(errno));
    if (child == 0) {
        sigprocmask(SIG_SETMASK, &before, NULL);
        _exit(become(argv));
    }
    /* Each living process takes a descriptor. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    int status = serve(stand, child, signals);
    sigprocmask(SIG_SETMASK, &before, NULL);
    return status;
}

/* The standard output is the command's. */
static int write_profile(const struct profile_file *file, const struct peak *peak)
{
    CLEANUP(capture_free) struct capture capture = {0};
    if (peak->profile)
        capture_borrow(&capture, peak->profile);
    CLEANUP(profile_free)
    struct profile profile = {
        &capture, .moment = "at its peak",
        .names = {.former_pid = (uint32_t)peak->pid, .former_uid = geteuid()}};
    profile_resolve(&profile, 0);
    json_decref(summary_make(&profile, (uint32_t)peak->pid, peak->name));
    int status = profile_file_write(file, &profile);
    if (status == 0)
        fprintf(stderr, "%s. Wrote %s.\n", profile.captions[0], file->path);
    return status;
}

int peak_profile(const struct profile_file *file, int (*become)(char *argv[]), char *argv[])
{
    CLEANUP(close_stand) struct stand stand = {"/tmp/tcm-run-XXXXXX", .listener = -1};
    if (!open_stand(&stand))
        return command_fail("cannot make a socket in /tmp: %s", strerror(errno));
    setenv("TCM_SOCKET", stand.address.sun_path, true);
    unsetenv("TCM_AGENT");
    int status = run_child(&stand, become, argv);
    if (!stand.highest.pid) {
        command_fail(
            "there are no samples: %s never allocated on libtcm, or a sandbox kept it from "
            "reaching tcmctl",
            argv[0]);
        copy_string(stand.highest.name, sizeof stand.highest.name, basename(argv[0]));
    }
    int own_status = write_profile(file, &stand.highest);
    return status ?: own_status;
}
