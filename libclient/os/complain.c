#include "libclient/os/complain.h"

#include "libclient/os/syscall.h"
#include "proto/text.h"

#include <stdlib.h>

enum {
    LINE_BYTES = 320
};

void os_complain(const char *message)
{
    char buffer[LINE_BYTES];
    struct text line = text_over(buffer, sizeof buffer);
    text_add(&line, "tcm: ");
    text_add(&line, message);
    buffer[line.length] = '\n';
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
