#include "libclient/os/shared_view.h"

#include "libclient/os/filter.h"
#include "libclient/os/syscall.h"

#include <sys/mman.h>

/* With an old length of 0, mremap makes a second mapping of shared pages. */
bool os_shared_view_extend(struct os_shared_view *view, void *first, size_t bytes)
{
    long start = os_may(OS_REMAP) ? os_syscall(SYS_mremap, view->start ?: first, view->bytes, bytes,
                                               MREMAP_MAYMOVE)
                                  : -EPERM;
    if (start < 0)
        return false;
    *view = (struct os_shared_view){(char *)start, bytes};
    return true;
}

void os_shared_view_close(struct os_shared_view *view)
{
    if (view->start)
        os_syscall(SYS_munmap, view->start, view->bytes);
    *view = (struct os_shared_view){0};
}
