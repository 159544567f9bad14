#include "libclient/guest/environment.h"

#include "libclient/guest/identity.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/complain.h"
#include "proto/nearest.h"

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

/* A name that is far from all of ours is another program's. */
static void warn_if_misspelt(const char *name)
{
    struct nearest nearest = {.typed = name};
    nearest_offer(&nearest, "agent");
    nearest_offer(&nearest, "socket");
    nearest_offer_tunables(&nearest);
    if (!nearest.name || nearest.distance == 0 || 2 * nearest.distance > strlen(nearest.name))
        return;
    char meant[MAX_NAME_BYTES] = {0};
    for (size_t i = 0; nearest.name[i]; i++)
        meant[i] = (char)(nearest.name[i] >= 'a' ? nearest.name[i] - 'a' + 'A' : nearest.name[i]);
    char message[MESSAGE_BYTES];
    struct text why = text_over(message, sizeof message);
    text_add(&why, "ignoring " PREFIX);
    text_add(&why, name);
    text_add(&why, "; did you mean " PREFIX);
    text_add(&why, meant);
    text_add(&why, "?");
    os_complain(message);
}

/* `assignment` is NAME=VALUE without the prefix. */
static void read_tunable(const char *assignment, struct settings_change *change)
{
    char name[MAX_NAME_BYTES] = {0};
    size_t name_length = (size_t)(strchrnul(assignment, '=') - assignment);
    if (name_length >= sizeof name || !assignment[name_length] || !assignment[name_length + 1])
        return;
    memcpy(name, assignment, name_length);
    int id = tunable_find(name);
    if (id < 0) {
        warn_if_misspelt(name);
        return;
    }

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
