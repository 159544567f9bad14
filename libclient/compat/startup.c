/* Acts on gperftools' variables when the library is loaded, and when the program ends. */
#include "libclient/compat/heap_profiler.h"
#include "libclient/compat/properties.h"
#include "libclient/compat/variables.h"
#include "libclient/guest/identity.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static uint64_t stats_level;

static bool starts_with(const char *string, const char *prefix)
{
    return *string == *prefix && strncmp(string, prefix, strlen(prefix)) == 0;
}

/* One pass, since nearly every process has none. */
static bool has_any_variable(void)
{
    for (char **entry = environ; entry && *entry; entry++)
        if (starts_with(*entry, "TCMALLOC_") || starts_with(*entry, "MALLOCSTATS=") ||
            starts_with(*entry, "HEAPPROFILE="))
            return true;
    return false;
}

__attribute__((constructor)) static void load(void)
{
    if (!has_any_variable() || !identity_is_active())
        return;
    int saved_errno = errno;
    variables_apply_tunables();
    variable_number("MALLOCSTATS", &stats_level);
    heap_profiler_start_if_asked();
    errno = saved_errno;
}

__attribute__((destructor)) static void unload(void)
{
    heap_profiler_dump_at_exit();
    if (stats_level > 0)
        properties_print(stats_level > 1);
}
