/* Sleeping on a word. A wait may end early, so callers test their condition again. For files in
 * os/ only. */
#pragma once

#include "libclient/os/compiler.h"
#include "libclient/os/syscall.h"

#include <linux/futex.h>
#include <time.h>

/* Sleeps if the word still has this value. */
static inline void futex_wait_for(_Atomic uint32_t *word, uint32_t value, int64_t timeout_us)
{
    struct timespec timeout = {timeout_us / 1000000, timeout_us % 1000000 * 1000};
    os_syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, &timeout);
}

static inline void futex_wake(_Atomic uint32_t *word)
{
    os_syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
}
