#include "libclient/os/complain.h"

#include "libclient/os/syscall.h"
#include "proto/text.h"

#include <fcntl.h>
#include <stdlib.h>

enum {
    LINE_BYTES = 320
};

THREAD_LOCAL bool os_complain_from_isolation;

/* It stays open as descriptor 2, for the program's handler of SIGABRT too. */
static void fetch_stderr(void)
{
    os_syscall(SYS_close, STDERR_FILENO);
    long fd = os_syscall(SYS_openat, AT_FDCWD, "/proc/self/fd/2",
                         O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK);
    /* A socket, such as the journal's, cannot be opened again. */
    if (fd < 0)
        fd = os_syscall(SYS_pidfd_getfd, os_syscall(SYS_pidfd_open, os_syscall(SYS_getpid)),
                        STDERR_FILENO);
    os_syscall(SYS_dup3, fd, STDERR_FILENO);
}

void os_complain(const char *message)
{
    char buffer[LINE_BYTES];
    struct text line = text_over(buffer, sizeof buffer);
    text_add(&line, "tcm: ");
    text_add(&line, message);
    buffer[line.length] = '\n';
    if (os_complain_from_isolation)
        fetch_stderr();
    os_syscall(SYS_write, STDERR_FILENO, buffer, line.length + 1);
}

void os_abort(const char *finding, const void *address)
{
    char buffer[LINE_BYTES];
    struct text message = text_over(buffer, sizeof buffer);
    text_add(&message, finding);
    text_add(&message, " at ");
    text_add_hex(&message, (uintptr_t)address);
    os_complain(buffer);
    abort();
}
