#include "tools/tcmctl/symbols/debuginfod.h"

#include "common/basics.h"

#include <dlfcn.h>

#define LIBRARY "libdebuginfod.so.1"

/* A length of 0 says that the ID is in hexadecimal. */
typedef int find_fn(void *client, const char *build_id, int length, char **path);

static void *library;
static void *client;

static void start_client(void)
{
    static bool has_tried;
    const char *urls = getenv("DEBUGINFOD_URLS");
    if (has_tried || !urls || !*urls)
        return;
    has_tried = true;
    library = dlopen(LIBRARY, RTLD_NOW);
    void *(*begin)(void) = library ? (void *(*)(void))dlsym(library, "debuginfod_begin") : NULL;
    if (!begin || !(client = begin()))
        fputs("tcmctl: DEBUGINFOD_URLS is set, but " LIBRARY " cannot be loaded; install it to get "
              "names from there\n",
              stderr);
}

int debuginfod_fetch(const char *kind, const char *build_id)
{
    start_client();
    CLEANUP(cleanup_free) char *name = format_string("debuginfod_find_%s", kind);
    find_fn *find = client ? (find_fn *)dlsym(library, name) : NULL;
    int fd = find ? find(client, build_id, 0, NULL) : -1;
    return MAX(fd, -1);
}
