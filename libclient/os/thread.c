#include "libclient/os/thread.h"

#include "libclient/os/compiler.h"
#include "libclient/os/syscall.h"

#include <link.h>
#include <linux/close_range.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* glibc takes the program's static TLS out of each thread's stack, so that is added. */
static size_t stack_bytes = (size_t)256 << 10;

static int add_tls_bytes(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    for (size_t i = 0; i < module->dlpi_phnum; i++)
        if (module->dlpi_phdr[i].p_type == PT_TLS)
            stack_bytes += module->dlpi_phdr[i].p_memsz + 2 * module->dlpi_phdr[i].p_align;
    return 0;
}

void os_thread_prepare(void)
{
    dl_iterate_phdr(add_tls_bytes, NULL);
}

bool os_thread_start(void *(*run)(void *))
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, stack_bytes);

    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    int error = pthread_create(&thread, &attributes, run, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return error == 0;
}

bool os_thread_isolate(const char *name)
{
    os_syscall(SYS_prctl, PR_SET_NAME, name);
    if (os_syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) == 0)
        return true;

    /* Before Linux 5.9. A copy left open would keep the program's pipes from ending. */
    struct rlimit limit = {0};
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || os_syscall(SYS_unshare, CLONE_FILES) != 0)
        return false;
    for (size_t fd = 0; fd < min_size(limit.rlim_max, 1 << 20); fd++)
        os_syscall(SYS_close, fd);
    return true;
}
