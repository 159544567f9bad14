/* A program on glibc's malloc that loads a plug-in, and with it libtcm. */
#include "tests/e2e/host/field.h"

#include <dlfcn.h>
#include <sched.h>

static void *load_use_and_unload(void *unused)
{
    void *plugin = dlopen(neighbour("plugin"), RTLD_NOW);
    CHECK(plugin);
    size_t (*work)(void) = dlsym(plugin, "plugin_work");
    void *(*its_malloc)(size_t) = dlsym(plugin, "malloc");
    void (*its_free)(void *) = dlsym(plugin, "free");
    CHECK(its_malloc != malloc);
    its_free(its_malloc(20 * MIB));
    its_free(its_malloc(100));
    CHECK(work() > 0 && dlclose(plugin) == 0);
    return unused; /* through the destructor of the thread's cache */
}

CASE(plugin_is_loaded_and_unloaded)
{
    for (int i = 0; i < 20; i++)
        join(start_thread(load_use_and_unload, NULL));
    in_child(allocate_once);
    /* libtcm would not see unshare here, so it has no thread unless it is told to. */
    if (!getenv("TCM_AGENT"))
        WAIT_UNTIL(status_number("Threads:") == 1);
}
