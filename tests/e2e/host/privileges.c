/* A program gives up privileges. An ordinary user gets some first, in a user namespace. */
#include "tests/e2e/host/field.h"

#include <grp.h>
#include <linux/capability.h>
#include <linux/landlock.h>
#include <linux/securebits.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/stat.h>

int capset(cap_user_header_t header, cap_user_data_t data);

static uid_t lesser_id = NOBODY;

static void start_privileged(void)
{
    if (geteuid() != 0) {
        char users[32], groups[32];
        snprintf(users, sizeof users, "0 %u 1", geteuid());
        snprintf(groups, sizeof groups, "0 %u 1", getegid());
        CHECK(unshare(CLONE_NEWUSER) == 0);
        write_text("/proc/self/setgroups", "deny");
        write_text("/proc/self/uid_map", users);
        write_text("/proc/self/gid_map", groups);
        lesser_id = 0; /* the only one there is */
    }
    wait_for_agent();
}

static void check_agent_is_alike(void)
{
    if (!expects_agent())
        return;
    WAIT_UNTIL(agent_id());
    const char *fields[] = {"\nUid:",    "\nGid:",    "\nGroups:", "\nCapInh:",    "\nCapPrm:",
                            "\nCapEff:", "\nCapBnd:", "\nCapAmb:", "\nNoNewPrivs:"};
    for (size_t i = 0; i < LENGTH(fields); i++) {
        char ours[256] = "";
        sscanf(strstr(read_text(task_path(getpid(), "status")), fields[i]), " %255[^\n]", ours);
        if (!strstr(read_text(task_path(agent_id(), "status")), ours))
            fail(__FILE__, __LINE__, ours);
    }
}

static void keep_only(uint32_t capabilities)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, gettid()};
    struct __user_cap_data_struct data[2] = {{capabilities, capabilities, capabilities}};
    CHECK(capset(&header, data) == 0);
}

CASE(setuid_reaches_the_agent)
{
    start_privileged();
    CHECK(lesser_id == 0 || setgroups(0, NULL) == 0);
    CHECK(setgid(lesser_id) == 0 && setuid(lesser_id) == 0);
    check_agent_is_alike();
}

/* glibc aborts if the last setgid succeeds on one thread and fails on another. */
CASE(setuid_with_keepcaps)
{
    start_privileged();
    int agent = agent_id();
    CHECK(prctl(PR_SET_KEEPCAPS, 1) == 0 && setuid(lesser_id) == 0);
    keep_only(1 << CAP_SETGID);
    CHECK(setgid(lesser_id) == 0);
    check_agent_is_alike();
    keep_only(0);
    check_agent_is_alike();
    CHECK(agent_id() == agent);
}

CASE(capability_sets_shrink)
{
    start_privileged();
    CHECK(prctl(PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP) == 0 && seteuid(lesser_id) == 0);
    CHECK(syscall(SYS_prctl, PR_CAPBSET_DROP, CAP_SYS_ADMIN, 0, 0, 0) == 0);
    keep_only(1 << CAP_KILL | 1 << CAP_CHOWN);
    CHECK(prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_KILL, 0, 0) == 0);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    check_agent_is_alike();
    CHECK(prctl(PR_CAPBSET_DROP, CAP_KILL, 0, 0, 0) == -1 && errno == EPERM);
}

CASE(setuid_by_system_call)
{
    start_privileged();
    CHECK(syscall(SYS_setresgid, lesser_id, lesser_id, lesser_id) == 0);
    CHECK(syscall(SYS_setuid, lesser_id) == 0);
    check_agent_is_alike();
}

static void *give_up_alone(void *unused)
{
    keep_only(0);
    churn(20 * MIB); /* enough for an agent, which must not take after this thread */
    return unused;
}

CASE(one_worker_gives_up_its_own_privileges)
{
    start_privileged();
    join(start_thread(give_up_alone, NULL));
    check_agent_is_alike();
    CHECK(setuid(lesser_id) == 0);
}

static atomic_bool has_followed;

static void follow(int number)
{
    (void)number;
    // NOLINTNEXTLINE(bugprone-signal-handler)
    has_followed = syscall(SYS_prctl, PR_SET_KEEPCAPS, 1, 0, 0, 0) == 0;
}

/* As libpsx does: it borrows the signal of glibc's setuid, which no thread blocks. */
CASE(a_handler_makes_the_call_on_every_thread)
{
    enum {
        SETUID_SIGNAL = __SIGRTMIN + 1
    };
    start_privileged();
    int thread_id = expects_agent() ? agent_id() : gettid();
    uint64_t action[4]; /* in the kernel's layout, since glibc refuses this signal */
    signal(SIGUSR1, follow);
    CHECK(syscall(SYS_rt_sigaction, SIGUSR1, NULL, action, sizeof *action) == 0);
    CHECK(syscall(SYS_rt_sigaction, SETUID_SIGNAL, action, NULL, sizeof *action) == 0);
    CHECK(syscall(SYS_tgkill, getpid(), thread_id, SETUID_SIGNAL) == 0);
    WAIT_UNTIL(has_followed);
}

CASE(chroot_confines_the_agent)
{
    start_privileged();
    int tasks = open("/proc/self/task", O_RDONLY);
    char agents_root[32];
    snprintf(agents_root, sizeof agents_root, "%d/root", agent_id());
    CHECK(mkdir("jail", 0700) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    churn(4 * MIB);
    struct stat ours, agents;
    if (expects_agent())
        CHECK(stat("/", &ours) == 0 && fstatat(tasks, agents_root, &agents, 0) == 0 &&
              ours.st_ino == agents.st_ino);
}

/* No file shows a thread's Landlock domain; a thread has that of the one that started it. */
CASE(landlock_confines_the_agent)
{
    wait_for_agent();
    int agent = agent_id();
    struct landlock_ruleset_attr rules = {.handled_access_fs = LANDLOCK_ACCESS_FS_MAKE_DIR};
    long ruleset = syscall(SYS_landlock_create_ruleset, &rules, sizeof rules, 0);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    long result = syscall(SYS_landlock_restrict_self, ruleset, 0);
    CHECK(ruleset < 0 ? result == -1 : result == 0 && mkdir("refused", 0700) == -1);
    wait_for_agent();
    CHECK(!expects_agent() || agent_id() != agent);
}
