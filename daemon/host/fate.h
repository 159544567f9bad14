/* What the kernel tells an unprivileged stranger of how a process has ended. */
#pragma once

#include "daemon/host/identity.h"

struct fate {
    bool has_ended; /* or is on its way out */
    bool is_gone;   /* reaped, so that nothing more will be learnt */
    bool has_status;
    int status;         /* as from wait */
    bool may_be_ending; /* false only if its main thread is seen to go on */
};

/* A pidfd, which is readable once the process has ended, or -1. */
int fate_watch(const struct identity *identity);

/* `pidfd` may be -1. The status is known while a process that we may debug is a zombie, and from
 * Linux 6.15 through the pidfd, once any process has been reaped. */
struct fate fate_read(pid_t pid, uint64_t start_ticks, int pidfd);

/* False only if the process is seen to live, with no SIGKILL on its way. */
bool fate_is_sealed(pid_t pid);
