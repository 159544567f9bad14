/* The policy's syntax. It is read here rather than by inih, which cuts a section's name at 49 bytes
 * and at its first ']', either of which would silently change a glob. */
#include "common/basics.h"
#include "common/policy/plain_text.h"
#include "common/policy/policy.h"
#include "common/printable.h"
#include "proto/nearest.h"

#include <errno.h>
#include <string.h>

enum {
    MAX_PATTERN_LENGTH = 255,
    LEAST_BUDGET_BYTES = MIB
};

enum section {
    SECTION_NONE,
    SECTION_DAEMON,
    SECTION_RULE,  /* the policy's last rule */
    SECTION_BROKEN /* already reported, so its keys are passed over */
};

struct parser {
    struct policy *policy;
    enum policy_strictness strictness;
    const char *origin;
    size_t line;
    enum section section;
};

#define REPORT(parser, messages, format, ...)                                            \
    policy_add_message(&(parser)->policy->messages, "%s:%zu: " format, (parser)->origin, \
                       (parser)->line, ##__VA_ARGS__)
#define REFUSE(parser, ...) REPORT(parser, errors, __VA_ARGS__)

static char *trim(char *string)
{
    string += strspn(string, " ");
    size_t length = strlen(string);
    while (length > 0 && string[length - 1] == ' ')
        length--;
    string[length] = '\0';
    return string;
}

static char *unquote(char *string)
{
    string = trim(string);
    size_t length = strlen(string);
    if (length < 2 || !strchr("\"'", string[0]) || string[length - 1] != string[0])
        return string;
    string[length - 1] = '\0';
    return trim(string + 1);
}

/* Only a section's pattern can hold # or ;, within quotes or within a word. */
static void cut_comment(char *line)
{
    bool is_section = *line == '[';
    char quote = '\0';
    for (char *next = line; *next; next++) {
        bool starts_word = !is_section || next == line || strchr(" ]", next[-1]);
        if (*next == quote) {
            quote = '\0';
        } else if (is_section && !quote && strchr("\"'", *next)) {
            quote = *next;
        } else if (!quote && starts_word && strchr("#;", *next)) {
            *next = '\0';
            return;
        }
    }
}

static void add_rule(struct parser *parser, enum policy_match match, const char *pattern)
{
    struct policy *policy = parser->policy;
    const char *kind = policy_match_name(match);
    if (match == POLICY_MATCH_DEFAULT && *pattern) {
        REFUSE(parser, "[default] takes nothing after its name; use [name %.64s]", pattern);
    } else if (match != POLICY_MATCH_DEFAULT && !*pattern) {
        REFUSE(parser, "[%s] needs the %s to match, as in [%s redis]", kind, kind, kind);
    } else if (strpbrk(pattern, "\"'")) {
        REFUSE(parser, "the section has a stray quote; to match a quote, write ?");
    } else if (strlen(pattern) > MAX_PATTERN_LENGTH) {
        REFUSE(parser, "no %s is longer than %d bytes; shorten it", kind, MAX_PATTERN_LENGTH);
    } else if (policy->rule_count == POLICY_MAX_RULES) {
        REFUSE(parser, "a policy has at most %d sections; join some with globs", POLICY_MAX_RULES);
    } else {
        policy->rules =
            must(reallocarray(policy->rules, policy->rule_count + 1, sizeof *policy->rules));
        struct policy_rule *rule = &policy->rules[policy->rule_count++];
        *rule = (struct policy_rule){match, must(strdup(pattern)), .uid = policy_uid_in(pattern)};
        rule->place = format_string("%s:%zu", parser->origin, parser->line);
        parser->section = SECTION_RULE;
    }
}

static void parse_section(struct parser *parser, char *line)
{
    parser->section = SECTION_BROKEN;
    char *last = strchr(line, '\0') - 1;
    if (*last != ']') {
        REFUSE(parser, "a section's line must end with ]");
        return;
    }
    *last = '\0';
    char *pattern = unquote(line + 1);
    const char *kind = strsep(&pattern, " ");
    pattern = pattern ? unquote(pattern) : last;

    if (strcasecmp(kind, "daemon") == 0 && !*pattern) {
        parser->section = SECTION_DAEMON;
        return;
    }
    struct nearest nearest = {.typed = kind};
    nearest_offer(&nearest, "daemon");
    for (enum policy_match match = POLICY_MATCH_DEFAULT; match <= POLICY_MATCH_CONTAINER; match++) {
        if (strcasecmp(kind, policy_match_name(match)) == 0) {
            add_rule(parser, match, pattern);
            return;
        }
        nearest_offer(&nearest, policy_match_name(match));
    }
    if (nearest.name)
        REFUSE(parser, "there is no section [%.64s%s%.64s]; did you mean [%s]?", kind,
               *pattern ? " " : "", pattern, nearest.name);
    else
        REFUSE(parser,
               "there is no section [%.64s]; use [daemon], [default], [name GLOB], [unit GLOB], "
               "[user NAME], [pod GLOB] or [container GLOB]",
               kind);
}

static enum policy_mode mode_of(const char *value)
{
    static const struct {
        const char *word;
        enum policy_mode mode;
    } words[] = {
        {"on", POLICY_MODE_ON},     {"yes", POLICY_MODE_ON},  {"true", POLICY_MODE_ON},
        {"1", POLICY_MODE_ON},      {"off", POLICY_MODE_OFF}, {"no", POLICY_MODE_OFF},
        {"false", POLICY_MODE_OFF}, {"0", POLICY_MODE_OFF},   {"advise", POLICY_MODE_ADVISE},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(words); i++)
        if (strcasecmp(value, words[i].word) == 0)
            return words[i].mode;
    return POLICY_MODE_UNSET;
}

static void parse_mode(struct parser *parser, const char *value, enum policy_mode *mode)
{
    *mode = mode_of(value);
    if (!*mode)
        REFUSE(parser, "'%.64s' is not valid: write on, advise or off", value);
}

static void parse_tuner(struct parser *parser, const char *value)
{
    parse_mode(parser, value, &parser->policy->daemon.tuner);
}

static void parse_pressure(struct parser *parser, const char *value)
{
    parse_mode(parser, value, &parser->policy->daemon.pressure);
}

static void parse_recorder(struct parser *parser, const char *value)
{
    enum policy_mode mode = parser->policy->daemon.recorder = mode_of(value);
    if (mode != POLICY_MODE_ON && mode != POLICY_MODE_OFF)
        REFUSE(parser, "'%.64s' is not valid: write on or off", value);
}

static void parse_idle_budget(struct parser *parser, const char *value)
{
    struct policy_daemon *daemon = &parser->policy->daemon;
    char *rest;
    double percent = strtod(value, &rest);
    int64_t bytes;
    if (strcmp(rest + strspn(rest, " "), "%") == 0 && percent >= 0.001 && percent <= 100) {
        daemon->idle_budget_percent = percent;
        daemon->idle_budget_bytes = 0;
    } else if (units_parse(UNIT_BYTES, value, &bytes) == 0 && bytes >= LEAST_BUDGET_BYTES) {
        daemon->idle_budget_percent = 0;
        daemon->idle_budget_bytes = bytes;
    } else {
        REFUSE(parser,
               "'%.64s' is not valid: idle_budget takes a size of at least 1M, or from 0.001%% to "
               "100%% of the host's memory",
               value);
    }
}

static const struct daemon_key {
    const char *name;
    void (*parse)(struct parser *parser, const char *value);
} daemon_keys[] = {
    {"idle_budget", parse_idle_budget},
    {"tuner", parse_tuner},
    {"pressure", parse_pressure},
    {"recorder", parse_recorder},
};

static const struct daemon_key *find_daemon_key(const char *key)
{
    for (size_t i = 0; i < ARRAY_LENGTH(daemon_keys); i++)
        if (strcasecmp(key, daemon_keys[i].name) == 0)
            return &daemon_keys[i];
    return NULL;
}

static void parse_tunable(struct parser *parser, enum tunable_id id, const char *value)
{
    char message[256];
    struct text why = text_over(message, sizeof message);
    int64_t parsed;
    if (tunable_parse(id, value, &parsed, &why) < 0)
        REFUSE(parser, "%s", message);
    else
        tunable_set_put(&parser->policy->rules[parser->policy->rule_count - 1].settings, id,
                        parsed);
}

static void report_unknown_key(struct parser *parser, const char *key)
{
    struct nearest nearest = {.typed = key};
    nearest_offer_tunables(&nearest);
    for (size_t i = 0; i < ARRAY_LENGTH(daemon_keys); i++)
        nearest_offer(&nearest, daemon_keys[i].name);
    if (parser->strictness == POLICY_SKIP_UNKNOWN_KEYS)
        REPORT(parser, notes, "passed over '%.64s', which release " TCM_VERSION " does not know",
               key);
    else if (nearest.name)
        REFUSE(parser, "there is no key '%.64s'; did you mean %s?", key, nearest.name);
    else
        REFUSE(parser, "there is no key '%.64s'; 'tcmctl tunables' lists the tunables", key);
}

static void parse_assignment(struct parser *parser, char *line)
{
    char *value = line;
    char *key = unquote(strsep(&value, "=:"));
    if (!value) {
        REFUSE(parser, "'%.64s' is neither KEY = VALUE nor a [section]; begin a comment with #",
               key);
        return;
    }
    value = unquote(value);
    for (char *dash = key; (dash = strchr(dash, '-'));)
        *dash = '_';

    int id = tunable_find(key);
    const struct daemon_key *daemon_key = find_daemon_key(key);
    if (id < 0 && !daemon_key)
        report_unknown_key(parser, key);
    else if (daemon_key && parser->section != SECTION_DAEMON)
        REFUSE(parser, "%s belongs under [daemon]", daemon_key->name);
    else if (daemon_key)
        daemon_key->parse(parser, value);
    else if (parser->section != SECTION_RULE)
        REFUSE(parser, "%s belongs under [default], [name GLOB], [unit GLOB] or [user NAME]", key);
    else
        parse_tunable(parser, (enum tunable_id)id, value);
}

static void parse_line(struct parser *parser, char *line)
{
    line = trim(line);
    cut_comment(line);
    line = trim(line);
    CLEANUP(cleanup_free) char *shown = printable(line);
    if (strcmp(shown, line) != 0) {
        REFUSE(parser, "'%.64s' is not plain UTF-8 text; retype it, or save the file as UTF-8",
               shown);
        parser->section = *line == '[' ? SECTION_BROKEN : parser->section;
    } else if (*line == '[') {
        parse_section(parser, line);
    } else if (*line && parser->section != SECTION_BROKEN) {
        parse_assignment(parser, line);
    }
}

int policy_parse(struct policy *policy, const char *origin, const void *bytes, size_t length,
                 enum policy_strictness strictness)
{
    if (length > POLICY_MAX_BYTES) {
        policy_add_message(&policy->errors, "%s: it is over the limit of 1 MiB; is it a policy?",
                           origin);
        return -EINVAL;
    }
    CLEANUP(cleanup_free) char *text = plain_text(bytes, length);
    if (!text)
        policy_add_message(&policy->errors, "%s: it is not text; save it as UTF-8", origin);

    struct parser parser = {policy, strictness, origin, .line = 1, .section = SECTION_NONE};
    for (char *rest = text; rest && policy->errors.count < POLICY_MAX_MESSAGES; parser.line++)
        parse_line(&parser, strsep(&rest, "\n"));
    return policy->errors.count > 0 ? -EINVAL : 0;
}
