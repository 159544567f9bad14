/* The calls of libc that one more thread in the process would break, or slip past. Each lets the
 * agent step aside or follow, and goes on to the next definition; madvise tells the heap instead.
 * They are weak, so that a program that brings its own still links with libtcm.a. */
#include "libclient/agent/agent.h"
#include "libclient/heap/call.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/libc.h"
#include "libclient/os/process.h"

#include <errno.h>
#include <linux/capability.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Declared under another name where libc's prototype is variadic: on our platforms the arguments
 * arrive in the same places, and a function without va_list can pass them on with a jump. */
#define INTERPOSED(name) __asm__(#name) EXPORT __attribute__((weak))

int interposed_capset(cap_user_header_t header, const void *data) INTERPOSED(capset);
int interposed_chroot(const char *path) INTERPOSED(chroot);
int interposed_clone(int (*run)(void *), void *stack, int flags, void *argument, pid_t *parent_id,
                     void *tls, pid_t *child_id) INTERPOSED(clone);
pid_t interposed_bare_fork(void) INTERPOSED(_Fork);
int interposed_madvise(void *start, size_t bytes, int advice) INTERPOSED(madvise);
int interposed_prctl(int option, long b, long c, long d, long e) INTERPOSED(prctl);
int interposed_setns(int fd, int kind) INTERPOSED(setns);
long interposed_syscall(long number, long a, long b, long c, long d, long e, long f)
    INTERPOSED(syscall);
int interposed_unshare(int flags) INTERPOSED(unshare);

int __clone(int (*run)(void *), void *stack, int flags, void *argument, ...);

/* The same on every architecture, and newer than some headers. */
enum {
    CLONE3 = 435,
    LANDLOCK_RESTRICT_SELF = 446,
    LSM_SET_SELF_ATTR = 460,
    MIN_CLONE3_BYTES = 64,
    MAX_CLONE3_BYTES = 352, /* four times today's request */
};

struct system_call {
    long number;
    long arguments[OS_CALL_ARGUMENT_COUNT];
    bool is_named; /* made through the function of that name, not through syscall */
};

static long make_directly(long number, const long arguments[OS_CALL_ARGUMENT_COUNT])
{
    long result = os_call(number, arguments);
    if ((unsigned long)result <= -4096UL)
        return result;
    errno = (int)-result;
    return -1;
}

static long pass_on(const struct system_call *call)
{
    const long *a = call->arguments;
    if (!call->is_named && libc.syscall)
        return libc.syscall(call->number, a[0], a[1], a[2], a[3], a[4], a[5]);
    if (call->number == SYS_capset && libc.capset)
        return libc.capset((void *)a[0], (void *)a[1]);
    if (call->number == SYS_chroot && libc.chroot)
        return libc.chroot((const char *)a[0]);
    if (call->number == SYS_madvise && libc.madvise)
        return libc.madvise((void *)a[0], (size_t)a[1], (int)a[2]);
    if (call->number == SYS_prctl && libc.prctl)
        return libc.prctl((int)a[0], a[1], a[2], a[3], a[4]);
    if (call->number == SYS_setns && libc.setns)
        return libc.setns((int)a[0], (int)a[1]);
    if (call->number == SYS_unshare && libc.unshare)
        return libc.unshare((int)a[0]);
    return make_directly(call->number, a);
}

static long change(const struct system_call *call, enum agent_change kind)
{
    struct agent_guard guard = agent_before_change(kind);
    long result = pass_on(call);
    agent_after_change(guard);
    return result;
}

static long change_and_repeat(const struct system_call *call, enum agent_change kind)
{
    struct agent_guard guard = agent_before_change(kind);
    long result = pass_on(call);
    if (result >= 0) {
        struct system_call again = *call;
        struct __user_cap_header_struct header = {0}; /* the caller's may name its thread */
        if (call->number == SYS_capset) {
            header.version = ((cap_user_header_t)call->arguments[0])->version;
            again.arguments[0] = (long)&header;
        }
        agent_repeat(&guard, again.number, again.arguments);
    }
    agent_after_change(guard);
    return result;
}

static long install_filter(const struct system_call *call, bool is_strict)
{
    /* Libraries probe for features with calls that must fail. */
    const struct sock_fprog *filter = is_strict ? NULL : (void *)call->arguments[2];
    if (!is_strict && !filter)
        return pass_on(call);

    os_may(OS_RELEASE); /* looks for an inherited filter, while that can be told from this one */
    struct agent_guard guard = agent_before_change(AGENT_CHANGE_FILTER);
    /* No other thread may be between asking os_may and making its call. */
    bool shuts_out_others = !lock_solo && !call_is_unsafe() && !agent_is_in_bare_child;
    if (shuts_out_others)
        housekeeping_before_fork();
    long result = pass_on(call);
    if (result >= 0)
        os_filter_add(filter);
    if (shuts_out_others)
        housekeeping_after_fork(false);
    agent_after_change(guard);
    return result;
}

static long fork_bare(const struct system_call *call, uint64_t flags)
{
    if (flags & CLONE_VM)
        return pass_on(call);
    bool is_held = agent_before_bare_fork();
    long result = pass_on(call);
    agent_after_bare_fork(is_held, result == 0);
    return result;
}

static long control_process(const struct system_call *call)
{
    switch ((int)call->arguments[0]) {
    case PR_SET_SECCOMP:
        return install_filter(call, (int)call->arguments[1] == SECCOMP_MODE_STRICT);
    case PR_SET_NO_NEW_PRIVS:
        return change_and_repeat(call, AGENT_CHANGE_NO_NEW_PRIVS);
    case PR_CAP_AMBIENT:
        if ((int)call->arguments[1] == PR_CAP_AMBIENT_IS_SET)
            return pass_on(call);
        return change_and_repeat(call, AGENT_CHANGE_CREDENTIALS);
    case PR_CAPBSET_DROP:
    case PR_SET_KEEPCAPS:
    case PR_SET_SECUREBITS:
        return change_and_repeat(call, AGENT_CHANGE_CREDENTIALS);
    default:
        return pass_on(call);
    }
}

static long compute_securely(const struct system_call *call)
{
    unsigned operation = (unsigned)call->arguments[0];
    bool is_strict = operation == SECCOMP_SET_MODE_STRICT && (unsigned)call->arguments[1] == 0;
    return is_strict || operation == SECCOMP_SET_MODE_FILTER ? install_filter(call, is_strict)
                                                             : pass_on(call);
}

static long change_credentials(const struct system_call *call)
{
    return change_and_repeat(call, AGENT_CHANGE_CREDENTIALS);
}

static long confine(const struct system_call *call)
{
    return change(call, AGENT_CHANGE_CONFINEMENT);
}

static long change_root(const struct system_call *call)
{
    return change(call, AGENT_CHANGE_ROOT);
}

static long clone_by_flags(const struct system_call *call)
{
    return fork_bare(call, call->number == SYS_clone ? (uint64_t)call->arguments[0] : 0);
}

static long clone_by_structure(const struct system_call *call)
{
    /* Probes for clone3 pass a bad pointer, with a size that is refused before it is read. */
    const uint64_t *request = (void *)call->arguments[0]; /* it begins with the flags */
    size_t bytes = (size_t)call->arguments[1];
    bool is_plausible = request && bytes >= MIN_CLONE3_BYTES && bytes <= MAX_CLONE3_BYTES;
    return is_plausible ? fork_bare(call, *request) : pass_on(call);
}

static long advise(const struct system_call *call)
{
    heap_note_advice((void *)call->arguments[0], (size_t)call->arguments[1],
                     (int)call->arguments[2]);
    return pass_on(call);
}

typedef long handler(const struct system_call *call);

/* NULL for a system call that is none of our business. libc's setuid and its kin are not here:
 * they reach every thread by themselves. */
static ALWAYS_INLINE handler *handler_of(long number)
{
    switch (number) {
    case SYS_madvise:
        return advise;
    case SYS_prctl:
        return control_process;
    case SYS_seccomp:
        return compute_securely;
    case SYS_capset:
    case SYS_setgid:
    case SYS_setgroups:
    case SYS_setregid:
    case SYS_setresgid:
    case SYS_setresuid:
    case SYS_setreuid:
    case SYS_setuid:
        return change_credentials;
    case SYS_setns:
    case SYS_unshare:
    case LANDLOCK_RESTRICT_SELF:
    case LSM_SET_SELF_ATTR:
        return confine;
    case SYS_chroot:
    case SYS_pivot_root:
        return change_root;
#ifdef SYS_fork
    case SYS_fork:
#endif
    case SYS_clone:
        return clone_by_flags;
    case CLONE3:
        return clone_by_structure;
    default:
        return NULL;
    }
}

static NOINLINE long handle(long number, long a, long b, long c, long d, long e, long f)
{
    handler *chosen = handler_of(number);
    return (chosen ? chosen : pass_on)(&(struct system_call){number, {a, b, c, d, e, f}, false});
}

long interposed_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    if (likely(!handler_of(number) && libc.syscall))
        return libc.syscall(number, a, b, c, d, e, f);
    return handle(number, a, b, c, d, e, f);
}

int interposed_capset(cap_user_header_t header, const void *data)
{
    return (int)change_credentials(
        &(struct system_call){SYS_capset, {(long)header, (long)data}, true});
}

int interposed_chroot(const char *path)
{
    return (int)change_root(&(struct system_call){SYS_chroot, {(long)path}, true});
}

int interposed_madvise(void *start, size_t bytes, int advice)
{
    return (int)advise(
        &(struct system_call){SYS_madvise, {(long)start, (long)bytes, advice}, true});
}

int interposed_prctl(int option, long b, long c, long d, long e)
{
    return (int)control_process(&(struct system_call){SYS_prctl, {option, b, c, d, e}, true});
}

int interposed_setns(int fd, int kind)
{
    return (int)confine(&(struct system_call){SYS_setns, {fd, kind}, true});
}

int interposed_unshare(int flags)
{
    return (int)confine(&(struct system_call){SYS_unshare, {flags}, true});
}

/* Not in libtcm.a, where it would take the place of the one that fork is built on. */
pid_t interposed_bare_fork(void)
{
    if (!libc.bare_fork)
        libc_look_up(); /* called from an earlier constructor */
    if (!libc.bare_fork)
        return fork(); /* before glibc 2.34, for a program that has probed for the name */
    bool is_held = agent_before_bare_fork();
    pid_t child = libc.bare_fork();
    agent_after_bare_fork(is_held, child == 0);
    return child;
}

struct child_start {
    int (*run)(void *);
    void *argument;
};

static int start_child(void *start_in_parent)
{
    const struct child_start *start = start_in_parent;
    agent_after_bare_fork(false, true);
    return start->run(start->argument);
}

int interposed_clone(int (*run)(void *), void *stack, int flags, void *argument, pid_t *parent_id,
                     void *tls, pid_t *child_id)
{
    int (*next)(int (*)(void *), void *, int, void *, ...) = libc.clone ? libc.clone : __clone;
    /* A child with TLS of its own cannot use libc, or us. */
    if (!run || flags & (CLONE_VM | CLONE_SETTLS))
        return next(run, stack, flags, argument, parent_id, tls, child_id);
    struct child_start start = {run, argument};
    bool is_held = agent_before_bare_fork();
    int child = next(start_child, stack, flags, &start, parent_id, tls, child_id);
    agent_after_bare_fork(is_held, false);
    return child;
}
