/* The parts of libc that cannot simply be called: the functions that libtcm itself replaces, and
 * its count of threads.
 *
 * Threads: any. Until libc_look_up has returned, and in a static program, the pointers to functions
 *          are NULL. */
#pragma once

#include "libclient/os/compiler.h"

#include <pthread.h>
#include <sys/types.h>

struct libc {
    /* Each is the definition that follows ours: libc's, or another preloaded library's. */
    int (*capset)(void *header, const void *data);
    int (*chroot)(const char *path);
    int (*clone)(int (*run)(void *), void *stack, int flags, void *argument, ...);
    pid_t (*bare_fork)(void);
    int (*madvise)(void *start, size_t bytes, int advice);
    int (*prctl)(int option, ...);
    int (*register_atfork)(void (*)(void), void (*)(void), void (*)(void), void *module);
    int (*setns)(int fd, int kind);
    long (*syscall)(long number, ...);
    int (*unshare)(int flags);
    /* Past any wrapper of the program's, which may be what called malloc. */
    int (*pthread_create)(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
    int (*pthread_join)(pthread_t, void **);

    const _Atomic unsigned *thread_count; /* NULL if this libc does not show it */
    bool is_in_front; /* false if the program's calls go past us, as when a plug-in brought us */
};

extern HIDDEN struct libc libc;

/* Call once. It takes the loader's lock, and may call malloc. */
void libc_look_up(void);

/* True if another whole allocator comes before this one, as when a program that has libtcm.a gets
 * libtcm.so preloaded. The four below are then that one's. It works before libc_look_up, too. */
bool libc_is_overruled(void);

#pragma GCC visibility push(default)
void *__libc_malloc(size_t bytes);
void *__libc_calloc(size_t count, size_t bytes);
void *__libc_memalign(size_t alignment, size_t bytes);
void __libc_free(void *pointer);
#pragma GCC visibility pop
