#include "daemon/steering/rules.h"

#include "daemon/base/log.h"

static const struct policy_daemon default_settings = {
    .tuner = POLICY_MODE_ON,
    .pressure = POLICY_MODE_ON,
};

struct policy_daemon rules_daemon_settings(const struct rules *rules)
{
    if (rules->lacks_host_policy)
        return (struct policy_daemon){.tuner = POLICY_MODE_OFF, .pressure = POLICY_MODE_OFF};
    struct policy_daemon settings = default_settings;
    policy_match_daemon(&rules->fleet, &settings);
    policy_match_daemon(&rules->host, &settings);
    return settings;
}

static struct policy_outcome outcome_for(const struct rules *rules, const struct identity *identity)
{
    struct policy_subject subject = {identity->name, identity->unit, .uid = identity->uid};
    const struct container *container = identity->container;
    if (container) {
        subject.namespace = container->names.namespace;
        subject.pod = container->names.pod;
        subject.container = container->names.name;
        subject.container_id = container->id;
        subject.awaits_names = container_awaits_name(container);
    }
    struct policy_outcome outcome = {0};
    policy_match(&rules->fleet, &subject, &outcome);
    policy_match(&rules->host, &subject, &outcome);
    return outcome;
}

struct cause rules_explain(const struct rules *rules, const struct process *process,
                           enum tunable_id id)
{
    const struct policy_rule *giver = outcome_for(rules, &process->identity).givers[id];
    struct cause cause = {EVENT_ADMINISTERED, "policy", .reason = "no section sets it now"};
    if (!giver)
        return cause;
    for (size_t i = 0; i < rules->fleet.rule_count; i++)
        if (giver == &rules->fleet.rules[i])
            cause.actor = "fleet";
    snprintf(cause.reason, sizeof cause.reason, "[%s%s%s] at %s", policy_match_name(giver->match),
             *giver->pattern ? " " : "", giver->pattern, giver->place);
    return cause;
}

/* The values that an earlier policy, or an earlier tcmd, has given the process. */
static struct tunable_set present_settings(const struct process *process)
{
    if (process->policy.is_sent)
        return process->policy.settings;
    struct tunable_set settings = {0};
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        const struct process_tunable *now = process_find_tunable(process, tunable_specs[id].name);
        if (now && now->source == SOURCE_POLICY)
            tunable_set_put(&settings, id, now->value);
    }
    return settings;
}

void rules_enforce(struct rules *rules, struct process *process)
{
    if (rules->lacks_host_policy)
        return;
    struct policy_outcome outcome = outcome_for(rules, &process->identity);
    process->awaits_policy = outcome.undecided_mask != 0;
    if (process->awaits_policy && !process->has_reported && !process->policy.is_sent)
        return;

    /* What is undecided stays as it is. A limit that held for a moment could kill the process. */
    struct tunable_set present = present_settings(process), settings = {0};
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        const struct tunable_set *from =
            outcome.undecided_mask >> id & 1 ? &present : &outcome.settings;
        if (tunable_set_has(from, id))
            tunable_set_put(&settings, id, from->values[id]);
    }
    struct cause cause = {EVENT_ADMINISTERED, "policy", .reason = "the sections that match it"};
    process->awaits_policy |= request_assign(rules->requests, process, SOURCE_POLICY,
                                             &process->policy, &settings, &cause) < 0;
}

void rules_retry(struct rules *rules)
{
    for (size_t i = 0; i < rules->registry->count; i++)
        if (rules->registry->processes[i]->awaits_policy)
            rules_enforce(rules, rules->registry->processes[i]);
}

static void enforce_all(struct rules *rules)
{
    for (size_t i = 0; i < rules->registry->count; i++)
        rules_enforce(rules, rules->registry->processes[i]);
}

/* Returns true if any section's user has changed. */
static bool bind_users(const struct users *users, struct policy *policy, bool logs_only_news)
{
    bool has_changed = false;
    for (size_t i = 0; i < policy->rule_count; i++) {
        struct policy_rule *rule = &policy->rules[i];
        const struct user *user =
            policy_needs_look_up(rule) ? users_find(users, rule->pattern) : NULL;
        if (!user)
            continue;
        if (user->uid == POLICY_NO_UID && (user->is_news || !logs_only_news))
            log_warning(POLICY_NO_USER_NOTE, rule->place, rule->pattern);
        has_changed |= rule->uid != user->uid || !rule->is_looked_up;
        rule->is_looked_up = true;
        rule->uid = user->uid;
    }
    return has_changed;
}

void rules_look_up_users(struct rules *rules)
{
    const struct policy *policies[] = {&rules->host, &rules->fleet};
    users_look_up(rules->users, policies, ARRAY_LENGTH(policies));
}

void rules_take_users(struct rules *rules)
{
    bool host_has_changed = bind_users(rules->users, &rules->host, true);
    if (bind_users(rules->users, &rules->fleet, true) || host_has_changed)
        enforce_all(rules);
    if (rules->users->is_outdated)
        rules_look_up_users(rules);
}

static void put_in_force(struct rules *rules, struct policy *layer, struct policy *policy)
{
    policy_free(layer);
    *layer = *policy;
    *policy = (struct policy){0};
    bind_users(rules->users, layer, false);
    enforce_all(rules);
    rules_look_up_users(rules);
}

void rules_read(struct policy *policy, const char *path)
{
    policy_load(policy, path ? path : RULES_DEFAULT_PATH, !path);
}

bool rules_report(const struct policy *policy)
{
    for (size_t i = 0; i < policy->errors.count; i++)
        log_error("%s", policy->errors.lines[i]);
    for (size_t i = 0; i < policy->notes.count; i++)
        log_warning("%s", policy->notes.lines[i]);
    return policy->errors.count == 0;
}

bool rules_set_host(struct rules *rules, struct policy *policy, const char *path)
{
    bool is_sound = rules_report(policy);
    struct cause cause = {EVENT_ADMINISTERED, .actor = "policy"};
    snprintf(cause.reason, sizeof cause.reason, "%s %s", path ? path : RULES_DEFAULT_PATH,
             is_sound ? "was read again" : "has errors; see 'tcmd --check'");
    events_add(rules->events, NULL, &cause, is_sound ? "new policy" : "kept the old policy");
    rules->reload_has_failed = !is_sound;
    rules->lacks_host_policy &= !is_sound;
    if (is_sound)
        put_in_force(rules, &rules->host, policy);
    return is_sound;
}

void rules_set_fleet(struct rules *rules, struct policy *policy, const char *revision)
{
    struct cause cause = {EVENT_ADMINISTERED, .actor = "fleet"};
    copy_string(cause.reason, sizeof cause.reason, revision);
    events_add(rules->events, NULL, &cause, "new fleet policy");
    put_in_force(rules, &rules->fleet, policy);
}

void rules_free(struct rules *rules)
{
    policy_free(&rules->fleet);
    policy_free(&rules->host);
}
