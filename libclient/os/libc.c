#include "libclient/os/libc.h"

#include "libclient/os/module.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>

/* Hidden, so that it binds in a static program only: a dynamic reference to a private symbol would
 * tie libtcm to one release of glibc. */
extern HIDDEN _Atomic unsigned __nptl_nthreads __attribute__((weak));

WRITTEN_AT_LOAD struct libc libc;

void libc_look_up(void)
{
    if (&__nptl_nthreads) {
        libc.thread_count = &__nptl_nthreads;
        libc.is_in_front = true;
        return;
    }
    libc.capset = dlsym(RTLD_NEXT, "capset");
    libc.chroot = dlsym(RTLD_NEXT, "chroot");
    libc.clone = dlsym(RTLD_NEXT, "clone");
    libc.bare_fork = dlsym(RTLD_NEXT, "_Fork");
    libc.madvise = dlsym(RTLD_NEXT, "madvise");
    libc.prctl = dlsym(RTLD_NEXT, "prctl");
    libc.register_atfork = dlsym(RTLD_NEXT, "__register_atfork");
    libc.setns = dlsym(RTLD_NEXT, "setns");
    libc.syscall = dlsym(RTLD_NEXT, "syscall");
    libc.unshare = dlsym(RTLD_NEXT, "unshare");
    /* A sanitizer must see each thread. */
#if !defined(__SANITIZE_THREAD__) && !defined(TCM_SANITIZED)
    libc.pthread_create = dlsym(RTLD_NEXT, "pthread_create");
    libc.pthread_join = dlsym(RTLD_NEXT, "pthread_join");
#endif
    libc.thread_count = dlvsym(RTLD_DEFAULT, "__nptl_nthreads", "GLIBC_PRIVATE");
    /* Last, since a look-up that succeeds clears what the others left for dlerror. */
    void *first_unshare = dlsym(RTLD_DEFAULT, "unshare");
    libc.is_in_front = libc.unshare && first_unshare != libc.unshare;
}

static uintptr_t module_of(const void *code)
{
    struct module module;
    return module_find(code, &module) ? module.start : 0;
}

/* Allocators define __libc_malloc, and mere wrappers of malloc do not. */
bool libc_is_overruled(void)
{
    WRITTEN_AT_LOAD static atomic_bool is_known;
    WRITTEN_AT_LOAD static atomic_bool is_overruled;
    if (unlikely(!is_known)) {
        uintptr_t first = module_of(__libc_malloc);
        is_overruled = first != module_of(libc_look_up) && first != module_of(gnu_get_libc_version);
        is_known = true;
    }
    return is_overruled;
}
