#include "daemon/transport/access.h"

#include "common/proc.h"

#include <errno.h>
#include <grp.h>
#include <poll.h>
#include <sys/socket.h>
#include <time.h>

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77
#endif

enum {
    /* Of the spare descriptors, those that an administrator's tcmctl may take. */
    ADMIN_SPARE_COUNT = LIMIT_SPARE_DESCRIPTORS / 3,
    MAX_GROUP_BYTES = 1 << 20,
};

void access_find_group(gid_t *gid)
{
    struct group entry, *found = NULL;
    CLEANUP(cleanup_free) char *strings = must(malloc(MAX_GROUP_BYTES));
    int error = getgrnam_r(ACCESS_GROUP, &entry, strings, MAX_GROUP_BYTES, &found);
    if (error == 0 || error == ENOENT || error == ESRCH)
        *gid = found ? found->gr_gid : ACCESS_NO_GROUP;
}

void access_init(struct access *access, size_t descriptor_count)
{
    *access = (struct access){
        .admin_gid = ACCESS_NO_GROUP,
        .most_connections =
            MAX(descriptor_count, LIMIT_SPARE_DESCRIPTORS + 4) - LIMIT_SPARE_DESCRIPTORS,
    };
}

void access_free(struct access *access)
{
    access_sweep(access, UINT64_MAX / 1000);
}

static bool has_supplementary_group(int fd, gid_t gid)
{
    /* Without room, the call fails and says how much it needs. */
    socklen_t length = 0;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &length) == 0 || errno != ERANGE)
        return false;
    CLEANUP(cleanup_free) gid_t *groups = must(malloc(length));
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &length) < 0)
        return false;
    for (size_t i = 0; i < length / sizeof *groups; i++)
        if (groups[i] == gid)
            return true;
    return false;
}

int access_read_credentials(const struct access *access, int fd, struct credentials *credentials)
{
    struct ucred peer;
    socklen_t length = sizeof peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) < 0)
        return -errno;
    gid_t gid = access->admin_gid;
    bool in_group = gid != ACCESS_NO_GROUP && (peer.gid == gid || has_supplementary_group(fd, gid));
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    long ticks_per_s = sysconf(_SC_CLK_TCK);
    *credentials = (struct credentials){
        peer.pid,
        peer.uid,
        .is_admin = peer.uid == 0 || in_group,
        .accepted_ticks =
            (uint64_t)(now.tv_sec * ticks_per_s + now.tv_nsec / (1000000000 / ticks_per_s)),
    };
    return 0;
}

bool access_peer_lives(int fd, const struct credentials *credentials)
{
    CLEANUP(cleanup_close) int pidfd = -1;
    socklen_t length = sizeof pidfd;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &length) == 0)
        return TEMP_FAILURE_RETRY(poll(&(struct pollfd){pidfd, POLLIN, 0}, 1, 0)) == 0;
    if (errno == ESRCH || errno == EINVAL)
        return false;
    /* Before Linux 6.5. This misses only a pid that was reused while the peer was in the backlog.
     */
    struct proc_stat stat;
    return proc_read_stat(credentials->pid, &stat) < 0 ||
           stat.start_ticks <= credentials->accepted_ticks;
}

bool access_allows(const struct credentials *caller, uid_t owner)
{
    return caller->is_admin || caller->uid == owner;
}

struct account *access_account(struct access *access, uid_t uid, pid_t pid)
{
    uint32_t pids[PROC_MAX_PID_DEPTH + 1];
    bool is_privileged = uid == 0 || uid == geteuid();
    bool is_contained = is_privileged && proc_read_pids(pid, pids) != 0;
    struct account *account;
    LIST_FOREACH(account, &access->accounts, link)
        if (account->uid == uid && account->is_contained == is_contained)
            return account;

    account = must(calloc(1, sizeof *account));
    account->uid = uid;
    account->is_contained = is_contained;
    account->is_unlimited = is_privileged && !is_contained;
    account->buffers.most_bytes = account->is_unlimited ? SIZE_MAX : LIMIT_USER_BUFFER_BYTES;
    LIST_INSERT_HEAD(&access->accounts, account, link);
    return account;
}

static bool has_its_fill(const struct access *access, const struct account *account, size_t count)
{
    return !account->is_unlimited &&
           (count >= LIMIT_USER_CONNECTIONS ||
            account->connection_count + account->window_count >= access->most_connections / 4);
}

const char *access_count_arrival(struct account *account, uint64_t now_ms)
{
    return account->is_unlimited ||
                   rate_allows(&account->connects, LIMIT_USER_CONNECTS_PER_S, now_ms)
               ? NULL
               : "this user connects to tcmd too often; wait a moment";
}

const char *access_admit(struct access *access, struct account *account, bool is_admin,
                         uint64_t now_ms)
{
    bool may_take_spare = (is_admin && !account->is_contained) || account->is_unlimited;
    if (access->connection_count >=
        access->most_connections + (may_take_spare ? ADMIN_SPARE_COUNT : 0))
        return "tcmd is out of file descriptors; raise its limit (LimitNOFILE=)";
    if (has_its_fill(access, account, account->connection_count))
        return "this user has too many connections to tcmd; close some";
    const char *refusal = access_count_arrival(account, now_ms);
    if (refusal)
        return refusal;
    access->connection_count++;
    account->connection_count++;
    return NULL;
}

void access_leave(struct access *access, struct account *account)
{
    access->connection_count--;
    account->connection_count--;
}

void access_refund(struct account *account)
{
    rate_refund(&account->connects, LIMIT_USER_CONNECTS_PER_S);
}

const char *access_hold_window(struct access *access, struct account *account)
{
    if (!access_has_room_for_agent(access))
        return "tcmd has no file descriptors for more processes; raise its limit (LimitNOFILE=)";
    if (has_its_fill(access, account, account->window_count))
        return "this user has too many processes in tcmd";
    access->connection_count++;
    account->window_count++;
    return NULL;
}

void access_release_window(struct access *access, struct account *account)
{
    access->connection_count--;
    account->window_count--;
}

bool access_hold_descriptor(struct access *access)
{
    bool is_spare = access->connection_count < access->most_connections / 2;
    access->connection_count += is_spare;
    return is_spare;
}

void access_release_descriptor(struct access *access)
{
    access->connection_count--;
}

bool access_has_room_for_agent(const struct access *access)
{
    return access->connection_count <= access->most_connections;
}

void access_sweep(struct access *access, uint64_t now_ms)
{
    for (struct account *account = LIST_FIRST(&access->accounts), *next; account; account = next) {
        next = LIST_NEXT(account, link);
        if (account->connection_count + account->window_count == 0 &&
            !account->buffers.refuses_descriptors && rate_is_rested(&account->connects, now_ms) &&
            rate_is_rested(&account->requests, now_ms) &&
            rate_is_rested(&account->frames, now_ms) &&
            rate_is_rested(&account->incidents, now_ms) &&
            rate_is_rested(&account->complaints, now_ms)) {
            LIST_REMOVE(account, link);
            free(account);
        }
    }
}
