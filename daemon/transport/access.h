/* Who a peer is, by the kernel's word, what it may see, and what its user has used up. */
#pragma once

#include "daemon/base/rate.h"
#include "daemon/transport/connection.h"

#include <sys/queue.h>

#define ACCESS_GROUP "tcm"
#define ACCESS_NO_GROUP ((gid_t)-1)

struct credentials {
    pid_t pid; /* 0 if the peer is outside our pid namespace */
    uid_t uid;
    bool is_admin;           /* root, or in the group tcm; over its own pid namespace */
    uint64_t accepted_ticks; /* since boot. A process that started later has only its pid */
};

/* What one user's connections share. It outlives them until its rates have rested. */
struct account {
    LIST_ENTRY(account) link;
    uid_t uid;
    bool is_contained; /* root in the containers has an account of its own, with limits */
    bool is_unlimited;
    size_t connection_count;
    size_t control_count;
    size_t window_count;
    struct buffer_quota buffers;
    struct rate connects;
    struct rate requests;
    struct rate frames;
    struct rate incidents;
    struct rate complaints; /* lines in the log */
};

struct access {
    gid_t admin_gid;
    size_t most_connections;
    size_t connection_count; /* and windows: each takes a descriptor */
    LIST_HEAD(, account) accounts;
};

void access_init(struct access *access, size_t descriptor_count);
void access_free(struct access *access);

/* Sets *gid to that of the group tcm or to ACCESS_NO_GROUP, or leaves it if the look-up fails. It
 * may block. Any thread may call it. */
void access_find_group(gid_t *gid);

/* Returns 0 or a negative errno. */
int access_read_credentials(const struct access *access, int fd, struct credentials *credentials);

/* Seeing a process and tuning it go together. */
bool access_allows(const struct credentials *caller, uid_t owner);

/* False if the process that connected has ended, so that its pid may be another's. */
bool access_peer_lives(int fd, const struct credentials *credentials);

struct account *access_account(struct access *access, uid_t uid, pid_t pid);

/* Counts a new connection and returns NULL, or returns why it is refused. */
const char *access_admit(struct access *access, struct account *account, bool is_admin,
                         uint64_t now_ms);
void access_leave(struct access *access, struct account *account);

/* Takes a connection that only offered a window off its user's rate, so that a stream of short
 * processes keeps out no service. */
void access_refund(struct account *account);

/* Counts an offered window and returns NULL, or returns why it is refused. */
const char *access_hold_window(struct access *access, struct account *account);
void access_release_window(struct access *access, struct account *account);

/* For one that tcmd can do without. False if they are running out. */
bool access_hold_descriptor(struct access *access);
void access_release_descriptor(struct access *access);

/* Counts against the user's rate, as access_admit does, a window whose process has lasted. */
const char *access_count_arrival(struct account *account, uint64_t now_ms);

/* False once only the descriptors that are kept for tcmctl are left. */
bool access_has_room_for_agent(const struct access *access);

/* Frees the accounts that no longer hold anything back. */
void access_sweep(struct access *access, uint64_t now_ms);
