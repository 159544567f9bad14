#include "daemon/steering/rules.h"

#include "daemon/base/log.h"

static const struct policy_daemon default_settings = {
    .tuner = POLICY_MODE_ON,
    .pressure = POLICY_MODE_ON,
};

struct policy_daemon rules_daemon_settings(const struct rules *rules)
{
    struct policy_daemon settings = default_settings;
    policy_match_daemon(&rules->fleet, &settings);
    policy_match_daemon(&rules->host, &settings);
    return settings;
}

void rules_enforce(struct rules *rules, struct process *process)
{
    const struct identity *identity = &process->identity;
    struct policy_subject subject = {identity->name, identity->unit, identity->uid};
    struct tunable_set settings = {0};
    const struct policy_rule *of_fleet = policy_match(&rules->fleet, &subject, &settings);
    const struct policy_rule *of_host = policy_match(&rules->host, &subject, &settings);
    const struct policy_rule *last = of_host ? of_host : of_fleet;

    struct cause cause = {EVENT_ADMINISTERED, "policy", .reason = "no section matches it now"};
    if (last)
        snprintf(cause.reason, sizeof cause.reason, "its last match is [%s%s%s] at %s",
                 policy_match_name(last->match), *last->pattern ? " " : "", last->pattern,
                 last->place);
    process->awaits_policy = request_assign(rules->requests, process, SOURCE_POLICY,
                                            &process->policy, &settings, &cause) < 0;
}

void rules_retry(struct rules *rules)
{
    for (size_t i = 0; i < rules->registry->count; i++)
        if (rules->registry->processes[i]->awaits_policy)
            rules_enforce(rules, rules->registry->processes[i]);
}

static void put_in_force(struct rules *rules, struct policy *layer, struct policy *policy)
{
    policy_free(layer);
    *layer = *policy;
    *policy = (struct policy){0};
    for (size_t i = 0; i < rules->registry->count; i++)
        rules_enforce(rules, rules->registry->processes[i]);
}

int rules_read(struct policy *policy, const char *path)
{
    int error = policy_load(policy, path ? path : RULES_DEFAULT_PATH, !path);
    policy_find_users(policy);
    for (size_t i = 0; i < policy->errors.count; i++)
        log_error("%s", policy->errors.lines[i]);
    for (size_t i = 0; i < policy->notes.count; i++)
        log_warning("%s", policy->notes.lines[i]);
    if (error < 0)
        policy_free(policy);
    return error;
}

int rules_reload(struct rules *rules, const char *path)
{
    struct policy policy = {0};
    int error = rules_read(&policy, path);
    struct cause cause = {EVENT_ADMINISTERED, .actor = "policy"};
    snprintf(cause.reason, sizeof cause.reason, "%s %s", path ? path : RULES_DEFAULT_PATH,
             error < 0 ? "has errors; see 'tcmd --check'" : "was read again");
    events_add(rules->events, NULL, &cause, error < 0 ? "kept the old policy" : "new policy");
    rules->reload_has_failed = error < 0;
    if (error == 0)
        put_in_force(rules, &rules->host, &policy);
    return error;
}

void rules_set_fleet(struct rules *rules, struct policy *policy, const char *revision)
{
    struct cause cause = {EVENT_ADMINISTERED, .actor = "fleet"};
    copy_string(cause.reason, sizeof cause.reason, revision);
    events_add(rules->events, NULL, &cause, "new fleet policy");
    policy_find_users(policy);
    put_in_force(rules, &rules->fleet, policy);
}

void rules_free(struct rules *rules)
{
    policy_free(&rules->fleet);
    policy_free(&rules->host);
}
