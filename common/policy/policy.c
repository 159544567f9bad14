#include "common/policy/policy.h"

#include "common/basics.h"
#include "common/human.h"
#include "common/pattern.h"
#include "common/printable.h"

#include <ctype.h>
#include <errno.h>
#include <pwd.h>
#include <string.h>

const char *policy_mode_name(enum policy_mode mode)
{
    static const char *const names[] = {"unset", "off", "advise", "on"};
    return names[mode];
}

const char *policy_match_name(enum policy_match match)
{
    static const char *const names[] = {"default", "name", "unit", "user", "pod", "container"};
    return names[match];
}

void policy_add_message(struct policy_messages *messages, const char *format, ...)
{
    if (messages->count == POLICY_MAX_MESSAGES)
        return;
    char line[1024];
    WITH_ARGUMENTS(format, vsnprintf(line, sizeof line, format, arguments));
    messages->lines[messages->count++] = printable(line);
}

uid_t policy_uid_in(const char *pattern)
{
    int64_t number;
    bool is_number =
        units_parse(UNIT_COUNT, pattern, &number) == 0 && number >= 0 && number < POLICY_NO_UID;
    return is_number ? (uid_t)number : POLICY_NO_UID;
}

bool policy_needs_look_up(const struct policy_rule *rule)
{
    return rule->match == POLICY_MATCH_USER && policy_uid_in(rule->pattern) == POLICY_NO_UID;
}

bool policy_find_user(const char *name, uid_t *uid)
{
    CLEANUP(cleanup_free) char *lower = must(strdup(name));
    for (char *next = lower; *next; next++)
        *next = (char)tolower((unsigned char)*next);
    struct passwd entry, *found = NULL;
    char strings[16384];
    int error = getpwnam_r(name, &entry, strings, sizeof strings, &found);
    if (!found && strcmp(lower, name) != 0)
        error = getpwnam_r(lower, &entry, strings, sizeof strings, &found);
    /* getpwnam(3): some libraries say so for a name that they do not know. */
    if (error != 0 && error != ENOENT && error != ESRCH)
        return false;
    *uid = found ? found->pw_uid : POLICY_NO_UID;
    return true;
}

void policy_find_users(struct policy *policy)
{
    for (size_t i = 0; i < policy->rule_count; i++) {
        struct policy_rule *rule = &policy->rules[i];
        if (!policy_needs_look_up(rule))
            continue;
        rule->is_looked_up = policy_find_user(rule->pattern, &rule->uid);
        if (rule->uid == POLICY_NO_UID)
            policy_add_message(&policy->notes, POLICY_NO_USER_NOTE, rule->place, rule->pattern);
    }
}

static bool matches(const struct policy_rule *rule, const struct policy_subject *subject)
{
    switch (rule->match) {
    case POLICY_MATCH_NAME:
        return pattern_matches_name(rule->pattern, subject->name);
    case POLICY_MATCH_UNIT:
        return pattern_matches_unit(rule->pattern, subject->unit);
    case POLICY_MATCH_USER:
        return rule->uid == subject->uid;
    case POLICY_MATCH_POD:
        return pattern_matches_pod(rule->pattern, subject->namespace, subject->pod);
    case POLICY_MATCH_CONTAINER:
        return pattern_matches_container(rule->pattern, subject->container, subject->container_id);
    default:
        return true;
    }
}

static bool may_match_later(const struct policy_rule *rule, const struct policy_subject *subject)
{
    if (rule->match == POLICY_MATCH_POD || rule->match == POLICY_MATCH_CONTAINER)
        return subject->awaits_names;
    return policy_needs_look_up(rule) && !rule->is_looked_up;
}

void policy_match(const struct policy *policy, const struct policy_subject *subject,
                  struct policy_outcome *outcome)
{
    for (size_t i = 0; i < policy->rule_count; i++) {
        const struct policy_rule *rule = &policy->rules[i];
        if (!matches(rule, subject)) {
            outcome->undecided_mask |= may_match_later(rule, subject) ? rule->settings.mask : 0;
            continue;
        }
        outcome->undecided_mask &= ~rule->settings.mask;
        for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
            if (tunable_set_has(&rule->settings, id)) {
                tunable_set_put(&outcome->settings, id, rule->settings.values[id]);
                outcome->givers[id] = rule;
            }
    }
}

void policy_note_overrides(struct policy *policy)
{
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        const struct policy_rule *earlier = NULL;
        for (size_t i = 0; i < policy->rule_count; i++) {
            const struct policy_rule *rule = &policy->rules[i];
            if (!tunable_set_has(&rule->settings, id))
                continue;
            if (rule->match == POLICY_MATCH_DEFAULT && earlier)
                policy_add_message(&policy->notes,
                                   "%s: this [default] overrides the %s of [%s %s] at %s, since "
                                   "the last match wins; put [default] first",
                                   rule->place, tunable_specs[id].name,
                                   policy_match_name(earlier->match), earlier->pattern,
                                   earlier->place);
            earlier = rule->match == POLICY_MATCH_DEFAULT ? NULL : rule;
        }
    }
}

void policy_match_daemon(const struct policy *policy, struct policy_daemon *daemon)
{
    const struct policy_daemon *own = &policy->daemon;
    if (own->tuner)
        daemon->tuner = own->tuner;
    if (own->pressure)
        daemon->pressure = own->pressure;
    if (own->recorder)
        daemon->recorder = own->recorder;
    if (own->idle_budget_bytes > 0 || own->idle_budget_percent > 0) {
        daemon->idle_budget_bytes = own->idle_budget_bytes;
        daemon->idle_budget_percent = own->idle_budget_percent;
    }
}

static void format_daemon(const struct policy_daemon *daemon, FILE *stream)
{
    fputs("[daemon]\n", stream);
    if (daemon->idle_budget_bytes > 0) {
        char size[32];
        struct text text = text_over(size, sizeof size);
        units_format(UNIT_BYTES, daemon->idle_budget_bytes, &text);
        fprintf(stream, "idle_budget = %s\n", size);
    }
    if (daemon->idle_budget_percent > 0)
        fprintf(stream, "idle_budget = %g%%\n", daemon->idle_budget_percent);
    if (daemon->tuner)
        fprintf(stream, "tuner = %s\n", policy_mode_name(daemon->tuner));
    if (daemon->pressure)
        fprintf(stream, "pressure = %s\n", policy_mode_name(daemon->pressure));
    if (daemon->recorder)
        fprintf(stream, "recorder = %s\n", policy_mode_name(daemon->recorder));
}

static void format_rule(const struct policy_rule *rule, FILE *stream)
{
    const char *quote = strpbrk(rule->pattern, " #;") ? "\"" : "";
    fprintf(stream, "\n[%s%s%s%s%s]\n", policy_match_name(rule->match), *rule->pattern ? " " : "",
            quote, rule->pattern, quote);
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        if (tunable_set_has(&rule->settings, id))
            fprintf(stream, "%s = %s\n", tunable_specs[id].name,
                    human_tunable(id, rule->settings.values[id]).text);
}

char *policy_format(const struct policy *policy)
{
    char *formatted = NULL;
    size_t length;
    FILE *stream = must(open_memstream(&formatted, &length));
    format_daemon(&policy->daemon, stream);
    for (size_t i = 0; i < policy->rule_count; i++)
        format_rule(&policy->rules[i], stream);
    fclose(stream);
    return must(formatted);
}

static void free_messages(struct policy_messages *messages)
{
    for (size_t i = 0; i < messages->count; i++)
        free(messages->lines[i]);
}

void policy_free(struct policy *policy)
{
    for (size_t i = 0; i < policy->rule_count; i++) {
        free(policy->rules[i].pattern);
        free(policy->rules[i].place);
    }
    free(policy->rules);
    free_messages(&policy->errors);
    free_messages(&policy->notes);
    *policy = (struct policy){0};
}
