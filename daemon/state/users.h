/* The users that the policies name, and the group tcm. A directory server may take many seconds to
 * answer, so a job asks it, and everybody goes by the last answers meanwhile. */
#pragma once

#include "common/policy/policy.h"
#include "daemon/base/job.h"

struct user {
    char *name;
    uid_t uid;        /* POLICY_NO_UID if there is no such user */
    bool is_answered; /* by now, or once before */
    bool is_news;     /* the answer differs from the one before, or is the first */
};

struct user_list {
    struct user *users;
    size_t count;
};

struct users {
    struct event_base *base;
    void (*on_answers)(void *context);
    void *context;

    struct user_list known;
    gid_t admin_gid;
    struct job *job;
    bool is_outdated; /* another look-up was wanted while that job ran */
};

/* Looks up the users of these policies, and the group. If a look-up is running, it only sets
 * is_outdated, for on_answers to call this again. */
void users_look_up(struct users *users, const struct policy *const policies[], size_t count);

/* NULL while no look-up of that name has been answered. */
const struct user *users_find(const struct users *users, const char *name);

void users_free(struct users *users);
