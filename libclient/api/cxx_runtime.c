#include "libclient/api/cxx_runtime.h"

#include "libclient/os/complain.h"

#include <dlfcn.h>
#include <stdlib.h>

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define THROW_BAD_ALLOC "_ZSt17__throw_bad_allocv"

typedef void new_handler(void);

/* Null if the runtime was not there at start-up. */
extern new_handler *linked_get_new_handler(void) __asm__(GET_NEW_HANDLER) __attribute__((weak));
extern void linked_throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC) __attribute__((weak));
/* Weak, so that a static program does not pull in the loader for them. */
#pragma weak dlopen
#pragma weak dlsym

void *cxx_runtime_symbol(const char *name)
{
    static const char *const runtimes[] = {"libstdc++.so.6", "libc++.so.1"};
    for (size_t i = 0; dlopen && dlsym && i < sizeof runtimes / sizeof *runtimes; i++) {
        /* Never closed: the caller may keep the address. */
        void *runtime = dlopen(runtimes[i], RTLD_NOLOAD | RTLD_LAZY);
        if (runtime)
            return dlsym(runtime, name);
    }
    return NULL;
}

bool cxx_runtime_run_new_handler(void)
{
    new_handler *(*get_handler)(void) = linked_get_new_handler;
    if (!get_handler)
        get_handler = (new_handler * (*)(void)) cxx_runtime_symbol(GET_NEW_HANDLER);
    new_handler *handler = get_handler ? get_handler() : NULL;
    if (handler)
        handler();
    return handler != NULL;
}

void cxx_runtime_throw_bad_alloc(void)
{
    void (*throw_bad_alloc)(void) = linked_throw_bad_alloc;
    if (!throw_bad_alloc)
        throw_bad_alloc = (void (*)(void))cxx_runtime_symbol(THROW_BAD_ALLOC);
    if (throw_bad_alloc)
        throw_bad_alloc();
    os_complain("operator new is out of memory, and there is no C++ runtime to throw bad_alloc");
    abort();
}
