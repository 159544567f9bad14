#include "libclient/os/program_path.h"

#include "libclient/os/filter.h"
#include "libclient/os/syscall.h"
#include "proto/ledger.h"

#include <fcntl.h>

static atomic_bool is_noted;
static char path[LEDGER_MAX_PATH_BYTES];

void os_program_path_note(void)
{
    if (!load_relaxed(is_noted) && !atomic_exchange(&is_noted, true) && os_may(OS_NAME_PROGRAM))
        os_syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", path, sizeof path - 1);
}

const char *os_program_path(void)
{
    return path;
}
