#include "libclient/guest/loaded.h"

#include <dlfcn.h>
#include <stddef.h>

void *loaded_symbol(const char *soname, const char *name)
{
    /* By name, because the linker warns of any reference to dlopen in a static program. */
    void *(*open_library)(const char *, int) =
        (void *(*)(const char *, int))dlsym(RTLD_DEFAULT, "dlopen");
    /* Never closed: the caller may keep the address. */
    void *library = open_library ? open_library(soname, RTLD_NOLOAD | RTLD_LAZY) : NULL;
    return library ? dlsym(library, name) : NULL;
}
