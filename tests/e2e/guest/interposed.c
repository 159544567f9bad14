/* One case for each function of libc that libtcm defines besides the allocator's. Each is named
 * after its function, and fails if libtcm leaves that one out. The agent runs. */
#include "tests/e2e/host/field.h"

#include <dlfcn.h>
#include <linux/capability.h>
#include <malloc.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>

int capset(cap_user_header_t header, cap_user_data_t data);

static bool agent_shows(const char *line)
{
    return strstr(read_text(task_path(agent_id(), "status")), line);
}

CASE(of_unshare)
{
    CHECK(unshare(CLONE_THREAD) == 0);
}

CASE(of_syscall)
{
    CHECK(syscall(SYS_unshare, CLONE_THREAD) == 0);
}

CASE(of_setns)
{
    CHECK(setns(open("/proc/self/ns/mnt", O_RDONLY), CLONE_NEWNS) == 0);
}

CASE(of_capset)
{
    WAIT_UNTIL(agent_id());
    struct __user_cap_data_struct none[2] = {0};
    CHECK(capset(&(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0}, none) == 0);
    CHECK(agent_shows("CapPrm:\t0000000000000000"));
}

CASE(of_prctl)
{
    WAIT_UNTIL(agent_id());
    CHECK(prctl(PR_CAPBSET_DROP, CAP_SYS_ADMIN) == 0);
    char ours[64] = "";
    sscanf(strstr(read_text("/proc/thread-self/status"), "CapBnd:"), "%63[^\n]", ours);
    CHECK(agent_shows(ours));
}

/* By itself, the agent connects only after a quarter of a second. */
CASE(of_chroot)
{
    WAIT_UNTIL(agent_id());
    int descriptors = open(task_path(agent_id(), "fd"), O_RDONLY);
    CHECK(mkdir("jail", 0700) == 0 && chroot("jail") == 0);
    char target[64] = "";
    CHECK(readlinkat(descriptors, "0", target, sizeof target - 1) > 0 && strstr(target, "socket"));
}

/* The agent is busy releasing, and holds locks that a child would never get. */
static int use_every_lock(void *unused)
{
    (void)unused;
    alarm(5);
    size_t (*release)(void) = dlsym(RTLD_DEFAULT, "tcm_release");
    release();
    _exit(0);
}

static void fork_while_the_agent_releases(pid_t (*make_child)(void))
{
    for (int round = 0; round < 3; round++) {
        size_t full_bytes = anonymous_bytes() + 400 * MIB;
        free_all(allocate_all(400 * MIB, 64 * KIB));
        for (int64_t until_ms = now_ms() + DEADLINE_MS; anonymous_bytes() > full_bytes - 20 * MIB;)
            CHECK(now_ms() < until_ms);
        pid_t child = make_child();
        if (child == 0)
            use_every_lock(NULL);
        CHECK(wait_status(child) == 0);
    }
}

CASE(of__Fork)
{
    fork_while_the_agent_releases(dlsym(RTLD_DEFAULT, "_Fork"));
}

static pid_t clone_a_child(void)
{
    static _Alignas(16) char stack[256 * KIB];
    return clone(use_every_lock, stack + sizeof stack, SIGCHLD, NULL);
}

CASE(of_clone)
{
    fork_while_the_agent_releases(clone_a_child);
}

static char *reused;

static void touch_reused(void)
{
    *reused = 1;
}

CASE(of_madvise)
{
    char *advised = aligned_alloc(64 * KIB, 64 * KIB);
    CHECK(madvise(advised, 64 * KIB, MADV_DONTFORK) == 0);
    free(advised);
    do
        reused = aligned_alloc(64 * KIB, 64 * KIB);
    while (reused != advised);
    in_child(touch_reused);
}

CASE(of_dlopen)
{
    void *plugin = dlopen(neighbour("../compat/deepbind_plugin"), RTLD_NOW | RTLD_DEEPBIND);
    void (*its_free)(void *) = dlsym(plugin, "plugin_free");
    its_free(malloc(100));
}

extern bool early_handlers_are_on;

/* The library's handlers were registered before libtcm's constructor ran, and start threads. */
CASE(of___register_atfork)
{
    early_handlers_are_on = true;
    in_child(allocate_once);
    /* With the heap locked around them, their threads would wait, and then fall back on glibc's. */
    struct mallinfo (*glibc_mallinfo)(void) = dlsym(dlopen("libc.so.6", RTLD_NOW), "mallinfo");
    CHECK(glibc_mallinfo().arena == 0);
}
