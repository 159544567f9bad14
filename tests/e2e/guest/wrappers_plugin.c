/* Wraps much of libc, and allocates in each wrapper, as tracers and fakers do until they are set
 * up. It allocates a block, which is sure to take a slow path. */
#include <dlfcn.h>
#include <stdlib.h>

typedef long word;

#define WRAP(name)                                                              \
    word wrapped_##name(word a, word b, word c, word d, word e) __asm__(#name); \
    word wrapped_##name(word a, word b, word c, word d, word e)                 \
    {                                                                           \
        static word (*next)(word, word, word, word, word);                      \
        if (!next)                                                              \
            next = dlsym(RTLD_NEXT, #name);                                     \
        free(malloc(300000));                                                   \
        return next(a, b, c, d, e);                                             \
    }

WRAP(clock_gettime)
#ifndef ONLY_THE_CLOCK
WRAP(dl_iterate_phdr)
WRAP(getauxval)
WRAP(getenv)
WRAP(geteuid)
WRAP(getpagesize)
WRAP(memcmp)
WRAP(memcpy)
WRAP(memmove)
WRAP(memset)
WRAP(mprotect)
WRAP(pthread_attr_init)
WRAP(pthread_getcpuclockid)
WRAP(pthread_key_create)
WRAP(pthread_mutex_init)
WRAP(pthread_mutex_lock)
WRAP(pthread_mutex_trylock)
WRAP(pthread_mutex_unlock)
WRAP(pthread_self)
WRAP(pthread_setspecific)
WRAP(pthread_sigmask)
WRAP(secure_getenv)
WRAP(stat)
WRAP(strcmp)
WRAP(strlen)
#endif
