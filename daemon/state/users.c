#include "daemon/state/users.h"

#include "common/basics.h"
#include "daemon/transport/access.h"

#include <string.h>

struct inquiry {
    struct users *users;
    struct user_list list;
    gid_t admin_gid;
};

static const struct user *find_in(const struct user_list *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->users[i].name, name) == 0)
            return &list->users[i];
    return NULL;
}

const struct user *users_find(const struct users *users, const char *name)
{
    const struct user *user = find_in(&users->known, name);
    return user && user->is_answered ? user : NULL;
}

static void free_list(struct user_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->users[i].name);
    free(list->users);
}

static void ask(void *data)
{
    struct inquiry *inquiry = data;
    access_find_group(&inquiry->admin_gid);
    for (size_t i = 0; i < inquiry->list.count; i++) {
        struct user *user = &inquiry->list.users[i];
        uid_t before = user->uid;
        bool is_answered = policy_find_user(user->name, &user->uid);
        user->is_news = is_answered && (!user->is_answered || user->uid != before);
        user->is_answered |= is_answered;
    }
}

static void take_answers(void *data)
{
    CLEANUP(cleanup_free) struct inquiry *inquiry = data;
    struct users *users = inquiry->users;
    free_list(&users->known);
    users->known = inquiry->list;
    users->admin_gid = inquiry->admin_gid;
    users->job = NULL;
    users->on_answers(users->context);
}

static void add_name(struct user_list *list, const struct users *users, const char *name)
{
    const struct user *known = users_find(users, name);
    list->users = must(reallocarray(list->users, list->count + 1, sizeof *list->users));
    list->users[list->count++] = (struct user){
        must(strdup(name)), known ? known->uid : POLICY_NO_UID, .is_answered = known != NULL};
}

void users_look_up(struct users *users, const struct policy *const policies[], size_t count)
{
    users->is_outdated = users->job != NULL;
    if (users->job)
        return;
    struct inquiry *inquiry = must(malloc(sizeof *inquiry));
    *inquiry = (struct inquiry){users, .admin_gid = users->admin_gid};
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < policies[i]->rule_count; j++) {
            const struct policy_rule *rule = &policies[i]->rules[j];
            if (policy_needs_look_up(rule) && !find_in(&inquiry->list, rule->pattern))
                add_name(&inquiry->list, users, rule->pattern);
        }
    users->job = job_start(users->base, ask, take_answers, inquiry);
}

void users_free(struct users *users)
{
    job_abandon(users->job);
    free_list(&users->known);
}
