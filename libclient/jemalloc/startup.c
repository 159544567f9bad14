/* Acts on jemalloc's options when the library is loaded, and when the program ends. */
#include "libclient/guest/identity.h"
#include "libclient/jemalloc/conf.h"
#include "libclient/jemalloc/jemalloc.h"
#include "libclient/jemalloc/prof.h"

static bool has_options;

__attribute__((constructor)) static void load(void)
{
    if (!conf_is_given() || !identity_is_active())
        return;
    has_options = true;
    conf_apply_tunables();
    prof_start();
}

__attribute__((destructor)) static void unload(void)
{
    if (!has_options)
        return;
    prof_dump_at_exit();
    if (conf_number(CONF_STATS_PRINT))
        malloc_stats_print(NULL, NULL, conf_text(CONF_STATS_PRINT_OPTS));
}
