/* Usage: old_kernel COMMAND...
 * Runs it under a filter that refuses what Linux 4.18 lacks, with the errors that it would give. */
#include <err.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    FIRST_NEWER_CALL = 424,
    FIRST_NEWER_ADVICE = 20,
    FIRST_NEWER_MEMFD_FLAG = 8,
    FIRST_NEWER_BARRIER = 128,
};

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define REFUSE_FROM(least, error)                     \
    BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, least, 0, 1), \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (error))
#define REFUSE_ARGUMENT_FROM(call, index, least)                                  \
    LOAD(nr), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3), LOAD(args[index]), \
        REFUSE_FROM(least, EINVAL)

int main(int argc, char **argv)
{
    struct sock_filter steps[] = {
        LOAD(nr),
        REFUSE_FROM(FIRST_NEWER_CALL, ENOSYS),
        REFUSE_ARGUMENT_FROM(SYS_madvise, 2, FIRST_NEWER_ADVICE),
        REFUSE_ARGUMENT_FROM(SYS_memfd_create, 1, FIRST_NEWER_MEMFD_FLAG),
        REFUSE_ARGUMENT_FROM(SYS_membarrier, 0, FIRST_NEWER_BARRIER),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    if (argc < 2 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        err(2, "cannot install the filter");
    /* As for a service, whose filter libtcm tries out. Under a sandbox's it would lie still. */
    char id[16];
    snprintf(id, sizeof id, "%d", getpid());
    setenv("SYSTEMD_EXEC_PID", id, 1);
    execvp(argv[1], argv + 1);
    err(2, "cannot run %s", argv[1]);
}
