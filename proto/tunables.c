#include "proto/tunables.h"

#include <errno.h>

const struct tunable_spec tunable_specs[TUNABLE_COUNT] = {
#define X(id, ...) [TUNABLE_##id] = {__VA_ARGS__},
    TUNABLE_TABLE(X)
#undef X
};

static int folded(char character)
{
    if (character == '-')
        return '_';
    return character >= 'A' && character <= 'Z' ? character - 'A' + 'a' : character;
}

static bool is_name(const char *typed, const char *name)
{
    for (; *name; typed++, name++)
        if (folded(*typed) != *name)
            return false;
    return *typed == '\0';
}

int tunable_find(const char *name)
{
    for (int id = 0; id < TUNABLE_COUNT; id++)
        if (is_name(name, tunable_specs[id].name))
            return id;
    return -ENOENT;
}

static bool in_range(enum tunable_id id, int64_t value)
{
    return value >= tunable_specs[id].least && value <= tunable_specs[id].most;
}

/* Completes a message that begins with the offending value. */
static int refuse(enum tunable_id id, int error, struct text *why)
{
    static const char *const kinds[] = {
        [UNIT_COUNT] = "a whole number from ",
        [UNIT_BYTES] = "a size from ",
        [UNIT_MS] = "a time from ",
    };
    const struct tunable_spec *spec = &tunable_specs[id];
    text_add(why, error == -ERANGE ? " is out of range: " : " is not valid: ");
    text_add(why, spec->name);
    text_add(why, " takes ");
    text_add(why, spec->words ? "" : kinds[spec->unit]);
    tunable_format_range(id, why);
    return error;
}

int tunable_check(enum tunable_id id, int64_t value, struct text *why)
{
    if (in_range(id, value))
        return 0;
    tunable_format(id, value, why);
    return refuse(id, -ERANGE, why);
}

static int parse_word(const struct tunable_spec *spec, const char *string, int64_t *value)
{
    for (*value = spec->least; *value <= spec->most; ++*value)
        if (is_name(string, spec->words[*value]))
            return 0;
    return -EINVAL;
}

int tunable_parse(enum tunable_id id, const char *string, int64_t *value, struct text *why)
{
    const struct tunable_spec *spec = &tunable_specs[id];
    int64_t parsed = 0;
    int error =
        spec->words ? parse_word(spec, string, &parsed) : units_parse(spec->unit, string, &parsed);
    if (error == 0 && !in_range(id, parsed))
        error = -ERANGE;
    if (error < 0) {
        text_add_quoted(why, string);
        return refuse(id, error, why);
    }
    *value = parsed;
    return 0;
}

void tunable_format(enum tunable_id id, int64_t value, struct text *text)
{
    const struct tunable_spec *spec = &tunable_specs[id];
    if (spec->words && in_range(id, value))
        text_add(text, spec->words[value]);
    else
        units_format(spec->unit, value, text);
}

void tunable_format_range(enum tunable_id id, struct text *text)
{
    const struct tunable_spec *spec = &tunable_specs[id];
    tunable_format(id, spec->least, text);
    for (int64_t value = spec->least + 1; spec->words && value < spec->most; value++) {
        text_add(text, ", ");
        tunable_format(id, value, text);
    }
    text_add(text, spec->words ? " or " : " to ");
    tunable_format(id, spec->most, text);
}

const char *tunable_source_name(uint32_t source)
{
    static const char *const names[SOURCE_COUNT] = {
        [SOURCE_DEFAULT] = "default", [SOURCE_AUTO] = "auto",     [SOURCE_ENV] = "env",
        [SOURCE_PROGRAM] = "program", [SOURCE_POLICY] = "policy", [SOURCE_OPERATOR] = "operator",
    };
    return source < SOURCE_COUNT ? names[source] : "unknown";
}
