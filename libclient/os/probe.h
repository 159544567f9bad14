/* Looks at memory that may not be there. Any thread may call; errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

/* True if the aligned word at this address can be read. It costs a system call. */
bool os_is_readable(uintptr_t address);
