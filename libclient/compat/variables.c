#include "libclient/compat/variables.h"

#include "libclient/compat/properties.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/complain.h"

#include <stdlib.h>
#include <string.h>

enum {
    MESSAGE_BYTES = 200
};

char *variable_text(const char *name)
{
    return secure_getenv(name);
}

static void report_no_number(const char *name, const char *value)
{
    char message[MESSAGE_BYTES];
    struct text why = text_over(message, sizeof message);
    text_add(&why, "ignoring ");
    text_add(&why, name);
    text_add(&why, ": ");
    text_add_quoted(&why, value);
    text_add(&why, " is not valid: it takes a number, 0 or more");
    os_complain(message);
}

bool variable_number(const char *name, uint64_t *value)
{
    const char *text = variable_text(name);
    if (!text || !*text)
        return false;
    int64_t number;
    if (units_parse(UNIT_BYTES, text, &number) < 0 || number < 0) {
        report_no_number(name, text);
        return false;
    }
    *value = (uint64_t)number;
    return true;
}

bool variable_flag(const char *name, bool otherwise)
{
    const char *text = variable_text(name);
    /* The empty string is true too: strchr finds its end. */
    return text ? strchr("tTyY1", *text) != NULL : otherwise;
}

void variables_retune(struct settings_change *change)
{
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        if (settings_source_mask(id) & 1U << SOURCE_ENV)
            change->set_mask &= ~(1U << id);
    if (change->set_mask)
        housekeeping_retune(change);
}

static void read_release_rate(struct settings_change *change)
{
    static const char name[] = "TCMALLOC_RELEASE_RATE";
    const char *text = variable_text(name);
    if (!text || !*text)
        return;
    char *end;
    double rate = strtod(text, &end);
    if (*end || !(rate >= 0))
        report_no_number(name, text);
    else
        settings_change_set(change, TUNABLE_RELEASE_DELAY_MS, properties_delay_ms_for(rate));
}

void variables_apply_tunables(void)
{
    struct settings_change change = {.source = SOURCE_ENV};
    uint64_t value;
    if (variable_number("TCMALLOC_MAX_TOTAL_THREAD_CACHE_BYTES", &value))
        properties_change(&change, TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, value);
    if (variable_number("TCMALLOC_HEAP_LIMIT_MB", &value))
        properties_change(&change, TUNABLE_HARD_LIMIT_BYTES, min_size(value, UINT32_MAX) << 20);
    if (variable_number("TCMALLOC_SAMPLE_PARAMETER", &value))
        properties_change(&change, TUNABLE_SAMPLE_INTERVAL_BYTES, value);
    if (variable_number("TCMALLOC_TRANSFER_NUM_OBJ", &value))
        properties_change(&change, TUNABLE_TRANSFER_BATCH_OBJECTS, value);
    read_release_rate(&change);
    if (variable_flag("TCMALLOC_AGGRESSIVE_DECOMMIT", false))
        settings_change_set(&change, TUNABLE_RELEASE_DELAY_MS, 0);
    if (variable_flag("TCMALLOC_DISABLE_MEMORY_RELEASE", false))
        settings_change_set(&change, TUNABLE_RELEASE_DELAY_MS, -1);
    variables_retune(&change);
}
