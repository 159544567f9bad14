/* A policy: which tunables each process gets, and how tcmd behaves. docs/policy.md has the format.
 *
 * Parsing appends, and a later match wins. So a file and its drop-ins parse into one policy, and
 * several policies layer by being matched in turn, the weakest first. A zeroed policy is empty. */
#pragma once

#include "proto/tunables.h"

#include <sys/types.h>

enum {
    POLICY_MAX_BYTES = 1 << 20, /* of one file */
    POLICY_MAX_RULES = 1024,
    POLICY_MAX_MESSAGES = 20, /* of each kind; any more are dropped */
};

#define POLICY_NO_UID ((uid_t)-1)

/* Values for some of the tunables. The others are 0, so two sets can be compared with memcmp. */
struct tunable_set {
    uint64_t mask; /* bit n: tunable n has a value */
    int64_t values[TUNABLE_COUNT];
};

static inline void tunable_set_put(struct tunable_set *set, enum tunable_id id, int64_t value)
{
    set->mask |= (uint64_t)1 << id;
    set->values[id] = value;
}

static inline bool tunable_set_has(const struct tunable_set *set, enum tunable_id id)
{
    return set->mask >> id & 1;
}

enum policy_match {
    POLICY_MATCH_DEFAULT,
    POLICY_MATCH_NAME,
    POLICY_MATCH_UNIT,
    POLICY_MATCH_USER,
    POLICY_MATCH_POD,
    POLICY_MATCH_CONTAINER,
};

/* One section. */
struct policy_rule {
    enum policy_match match;
    char *pattern;
    char *place; /* "FILE:LINE" */
    uid_t uid;   /* of a user's section: its number, or what a look-up has found */
    bool is_looked_up;
    struct tunable_set settings;
};

enum policy_mode {
    POLICY_MODE_UNSET,
    POLICY_MODE_OFF,
    POLICY_MODE_ADVISE,
    POLICY_MODE_ON,
};

/* The [daemon] section. What is zero is unset. */
struct policy_daemon {
    enum policy_mode tuner;
    enum policy_mode pressure;
    enum policy_mode recorder; /* on or off */
    int64_t idle_budget_bytes; /* at most one of these two */
    double idle_budget_percent;
};

/* Each is one line of plain text, "FILE:LINE: cause and fix". */
struct policy_messages {
    char *lines[POLICY_MAX_MESSAGES];
    size_t count;
};

struct policy {
    struct policy_daemon daemon;
    struct policy_rule *rules;
    size_t rule_count;
    struct policy_messages errors; /* a policy with any must not be used */
    struct policy_messages notes;  /* what was passed over */
};

enum policy_strictness {
    POLICY_STRICT,
    /* An unknown key is a note, not an error: the text may come from a newer release. */
    POLICY_SKIP_UNKNOWN_KEYS,
};

/* `origin` names the text in messages. Returns 0, or -EINVAL if the policy now has errors. */
int policy_parse(struct policy *policy, const char *origin, const void *bytes, size_t length,
                 enum policy_strictness strictness);

/* Parses a file, then FILE.d/NAME.conf in order of name. Returns as policy_parse does. */
int policy_load(struct policy *policy, const char *path, bool may_be_missing);

/* Where each link among the policy's files leads, as text to compare. The caller frees it. */
char *policy_links(const char *path);

/* The uid that the pattern spells as a number, or POLICY_NO_UID. */
uid_t policy_uid_in(const char *pattern);

/* True of a section that gives its user by name. */
bool policy_needs_look_up(const struct policy_rule *rule);

/* Sets *uid, to POLICY_NO_UID if there is no such user, or returns false if the look-up fails. It
 * may block. Any thread may call it. */
bool policy_find_user(const char *name, uid_t *uid);

#define POLICY_NO_USER_NOTE \
    "%s: there is no user '%s', so the section matches nothing until there is"

/* Does that for each section, and notes the users that do not exist. */
void policy_find_users(struct policy *policy);

struct policy_subject {
    const char *name;
    const char *unit; /* or NULL */
    uid_t uid;
    /* Each is NULL or empty if there is none. */
    const char *namespace;
    const char *pod;
    const char *container;
    const char *container_id;
    bool awaits_names; /* of its container and pod */
};

/* Zeroed, it has matched nothing. */
struct policy_outcome {
    struct tunable_set settings;
    const struct policy_rule *givers[TUNABLE_COUNT]; /* of each value */
    /* Tunables of a section that may yet turn out to match, once a name or a user is known. */
    uint64_t undecided_mask;
};

/* Lays each matching section over *outcome. */
void policy_match(const struct policy *policy, const struct policy_subject *subject,
                  struct policy_outcome *outcome);

/* Notes each [default] that undoes a section before it, which its writer seldom means. */
void policy_note_overrides(struct policy *policy);

/* Lays what the policy's [daemon] section sets over *daemon. */
void policy_match_daemon(const struct policy *policy, struct policy_daemon *daemon);

const char *policy_mode_name(enum policy_mode mode);
const char *policy_match_name(enum policy_match match);

/* The policy in one canonical spelling, which parses back to the same. The caller frees it. */
char *policy_format(const struct policy *policy);

__attribute__((format(printf, 2, 3))) void policy_add_message(struct policy_messages *messages,
                                                              const char *format, ...);

/* Leaves it empty. */
void policy_free(struct policy *policy);
