#include "libclient/guest/environment.h"

#include "libclient/guest/identity.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/complain.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/auxv.h>
#include <unistd.h>

#define PREFIX "TCM_"
enum {
    MAX_NAME_BYTES = 64,
    MESSAGE_BYTES = 256
};

/* `assignment` is NAME=VALUE without the prefix. Names that are no tunable belong to others. */
static void read_tunable(const char *assignment, struct settings_change *change)
{
    char name[MAX_NAME_BYTES] = {0};
    size_t name_length = (size_t)(strchrnul(assignment, '=') - assignment);
    if (name_length >= sizeof name || !assignment[name_length] || !assignment[name_length + 1])
        return;
    memcpy(name, assignment, name_length);
    int id = tunable_find(name);
    if (id < 0)
        return;

    char message[MESSAGE_BYTES];
    struct text why = text_over(message, sizeof message);
    text_add(&why, "ignoring " PREFIX);
    text_add(&why, name);
    text_add(&why, ": ");
    int64_t value;
    if (tunable_parse((enum tunable_id)id, assignment + name_length + 1, &value, &why) == 0)
        settings_change_set(change, (enum tunable_id)id, value);
    else
        os_complain(message);
}

static enum agent_mode read_agent_mode(void)
{
    const char *value = getenv(PREFIX "AGENT");
    if (!value || !*value || strcasecmp(value, "auto") == 0)
        return AGENT_AUTO;
    if (strcasecmp(value, "on") == 0)
        return AGENT_ON;
    if (strcasecmp(value, "off") == 0)
        return AGENT_OFF;

    char message[MESSAGE_BYTES];
    struct text why = text_over(message, sizeof message);
    text_add(&why, "ignoring " PREFIX "AGENT: ");
    text_add_quoted(&why, value);
    text_add(&why, " is not valid: it takes auto, on or off");
    os_complain(message);
    return AGENT_AUTO;
}

enum agent_mode environment_apply(void)
{
    if (!identity_is_active())
        return AGENT_OFF;
    if (getauxval(AT_SECURE))
        return AGENT_AUTO;
    struct settings_change change = {.source = SOURCE_ENV};
    for (char **entry = environ; entry && *entry; entry++)
        if (strncmp(*entry, PREFIX, strlen(PREFIX)) == 0)
            read_tunable(*entry + strlen(PREFIX), &change);
    if (change.set_mask)
        housekeeping_retune(&change);
    return read_agent_mode();
}
