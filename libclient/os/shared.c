#include "libclient/os/shared.h"

#include "libclient/os/memory.h"
#include "libclient/os/syscall.h"

#include <fcntl.h>
#include <sys/resource.h>

#ifndef MFD_NOEXEC_SEAL
#define MFD_NOEXEC_SEAL 8U
#endif

/* A child may lose the mapping only if it loses the pointer to it too. */
static bool anchor_is_wiped;

void *os_shared_make_anchor(void)
{
    long page = os_syscall(SYS_mmap, 0, os_page_bytes(), PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (page < 0)
        return NULL;
    anchor_is_wiped = os_advise((uintptr_t)page, os_page_bytes(), MADV_WIPEONFORK);
    return (void *)page;
}

static long make_file(const char *name, size_t bytes, size_t *file_bytes)
{
    /* Past this limit, ftruncate raises SIGXFSZ. */
    struct rlimit64 limit = {0};
    if (os_syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, NULL, &limit) < 0 || limit.rlim_cur < bytes)
        return -EFBIG;
    *file_bytes = min_size(*file_bytes, limit.rlim_cur);
    /* Linux 6.3 logs, or refuses, a memfd that does not say whether it is executable. */
    long fd = os_syscall(SYS_memfd_create, name, MFD_CLOEXEC | MFD_ALLOW_SEALING | MFD_NOEXEC_SEAL);
    return fd == -EINVAL ? os_syscall(SYS_memfd_create, name, MFD_CLOEXEC | MFD_ALLOW_SEALING) : fd;
}

int os_shared_map(const char *name, size_t bytes, size_t *file_bytes, void **start)
{
    long fd = make_file(name, bytes, file_bytes);
    if (fd < 0)
        return (int)fd;
    long result = os_syscall(SYS_ftruncate, fd, *file_bytes);
    if (result == 0)
        result = os_syscall(SYS_fcntl, fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL);
    if (result == 0)
        result = os_syscall(SYS_mmap, *start, bytes, PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_POPULATE | (*start ? MAP_FIXED : 0), fd);
    if (result < 0) {
        os_syscall(SYS_close, fd);
        return (int)result;
    }
    *start = (void *)result;
    if (anchor_is_wiped)
        os_advise((uintptr_t)result, bytes, MADV_DONTFORK);
    return (int)fd;
}

bool os_shared_forget(void *start, size_t bytes)
{
    int fixed = anchor_is_wiped ? MAP_FIXED_NOREPLACE : MAP_FIXED;
    return os_syscall(SYS_mmap, start, bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | fixed, -1) == (long)start;
}
