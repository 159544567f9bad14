#include "tools/tcmctl/shared/setting.h"

#include "proto/nearest.h"

#include <ctype.h>
#include <string.h>

int setting_parse_name(const struct invocation *invocation, const char *name, enum tunable_id *id)
{
    int found = tunable_find(name);
    if (found >= 0) {
        *id = (enum tunable_id)found;
        return 0;
    }
    struct nearest nearest = {.typed = name};
    nearest_offer_tunables(&nearest);
    if (strchr(name, '='))
        command_misused(invocation, "'%s' has a value; give only the name", name);
    else if (nearest.name)
        command_fail("there is no tunable '%s'; did you mean %s?", name, nearest.name);
    else
        command_fail("there is no tunable '%s'; 'tcmctl tunables' lists them", name);
    return EXIT_USAGE;
}

int setting_parse(const struct invocation *invocation, const char *assignment, enum tunable_id *id,
                  int64_t *value)
{
    const char *equals = strchr(assignment, '=');
    if (!equals) {
        command_misused(invocation, "'%s' has no value; write NAME=VALUE as one word", assignment);
        return EXIT_USAGE;
    }
    size_t name_length = (size_t)(equals - assignment);
    while (name_length > 0 && assignment[name_length - 1] == ' ')
        name_length--;
    CLEANUP(cleanup_free) char *name = must(strndup(assignment, name_length));
    if (setting_parse_name(invocation, name, id) != 0)
        return EXIT_USAGE;

    char message[256];
    struct text why = text_over(message, sizeof message);
    if (tunable_parse(*id, equals + 1, value, &why) == 0)
        return 0;
    command_fail("%s", message);
    return EXIT_USAGE;
}

struct human setting_variable(enum tunable_id id)
{
    struct human variable;
    snprintf(variable.text, sizeof variable.text, "TCM_%s", tunable_specs[id].name);
    for (char *next = variable.text; *next; next++)
        *next = (char)toupper(*next);
    return variable;
}
