#include "tools/tcmctl/shared/absence.h"

#include "common/proc.h"
#include "tools/tcmctl/shared/program.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>

static FILE *open_stream(uint32_t pid, const char *name)
{
    int fd = proc_open(pid, name, O_RDONLY);
    return fd < 0 ? NULL : must(fdopen(fd, "r"));
}

/* As the process was started with it, for the caller to free; "" if it was not. */
static char *variable_of(uint32_t pid, const char *name)
{
    CLEANUP(cleanup_fclose) FILE *environment = open_stream(pid, "environ");
    CLEANUP(cleanup_free) char *entry = NULL;
    size_t capacity = 0, length = strlen(name);
    while (environment && getdelim(&entry, &capacity, '\0', environment) > 0)
        if (strncmp(entry, name, length) == 0 && entry[length] == '=')
            return must(strdup(entry + length + 1));
    return must(strdup(""));
}

static bool has_gained_privileges(uint32_t pid)
{
    CLEANUP(cleanup_fclose) FILE *vector = open_stream(pid, "auxv");
    for (ElfW(auxv_t) entry; vector && fread(&entry, sizeof entry, 1, vector) == 1;)
        if (entry.a_type == AT_SECURE)
            return entry.a_un.a_val != 0;
    return false;
}

static bool starts_with(const char *string, const char *start)
{
    return strncmp(string, start, strlen(start)) == 0;
}

/* The program always does. LD_PRELOAD mostly names a link, so what follows ".so" is left out. */
static bool may_come_first(const char *file_name, const char *preloads)
{
    const char *ending = strstr(file_name, ".so");
    const char *libtcm = strstr(preloads, "libtcm");
    return !ending || !libtcm ||
           memmem(preloads, (size_t)(libtcm - preloads), file_name, (size_t)(ending - file_name));
}

struct libraries {
    bool are_known;
    bool include_libtcm;
    char rival[256]; /* one with a malloc that comes before libtcm's */
};

static struct libraries libraries_of(uint32_t pid, const char *preloads)
{
    CLEANUP(cleanup_fclose) FILE *maps = open_stream(pid, "maps");
    struct libraries libraries = {0};
    CLEANUP(cleanup_free) char *line = NULL;
    size_t capacity = 0;
    while (maps && getline(&line, &capacity, maps) > 0) {
        libraries.are_known = true;
        line[strcspn(line, "\n")] = '\0';
        const char *path = strchr(line, '/');
        if (!path || !strstr(line, " r-xp "))
            continue;
        const char *file_name = strrchr(path, '/') + 1;
        if (starts_with(file_name, "libtcm.") || starts_with(file_name, "libtcm-")) {
            libraries.include_libtcm = true;
        } else if (!starts_with(file_name, "libc.") && !starts_with(file_name, "libc-") &&
                   !starts_with(file_name, "ld-") && may_come_first(file_name, preloads)) {
            CLEANUP(cleanup_free) char *reached = format_string("/proc/%u/root%s", pid, path);
            struct program library = program_examine(reached);
            libraries.include_libtcm |= library.has_libtcm;
            if (library.has_malloc && !library.has_libtcm)
                copy_string(libraries.rival, sizeof libraries.rival, file_name);
        }
    }
    return libraries;
}

static char *absence_of_process(uint32_t pid)
{
    if (kill((pid_t)pid, 0) < 0 && errno == ESRCH)
        return format_string("there is no process %u; 'tcmctl list' shows those on libtcm", pid);
    uint32_t leader = (uint32_t)proc_status_number(pid, "Tgid:");
    if (leader != 0 && leader != pid)
        return format_string("%u is a thread of process %u; give that number instead", pid, leader);
    if (leader != 0 && proc_thread_has_ended(pid) && proc_status_number(pid, "Threads:") == 1)
        return format_string("process %u has ended, and its parent has yet to collect it", pid);
    return NULL;
}

char *absence_of_libtcm(uint32_t pid)
{
    char *reason = absence_of_process(pid);
    if (reason)
        return reason;
    CLEANUP(cleanup_free) char *executable = format_string("/proc/%u/exe", pid);
    CLEANUP(cleanup_free) char *preloads = variable_of(pid, "LD_PRELOAD");
    struct program program = program_examine(executable);
    struct libraries libraries = libraries_of(pid, preloads);
    if (program.has_libtcm || libraries.include_libtcm || !libraries.are_known)
        return NULL;
    const char *obstacle = program_obstacle(program, has_gained_privileges(pid));
    if (obstacle)
        return format_string("process %u is not on libtcm: it %s", pid, obstacle);
    if (strstr(preloads, "libtcm"))
        return format_string("process %u is not on libtcm: it was started with LD_PRELOAD=%.200s, "
                             "but has not loaded that; it must be able to read the file, and its "
                             "stderr has the loader's reason",
                             pid, preloads);
    return format_string("process %u is not on libtcm; start it with 'tcmctl run -- COMMAND'", pid);
}

static bool began_before_tcmd(const struct client *client, uint32_t pid)
{
    struct ucred daemon;
    socklen_t length = sizeof daemon;
    struct proc_stat of_daemon, of_process;
    return getsockopt(client->fd, SOL_SOCKET, SO_PEERCRED, &daemon, &length) == 0 &&
           proc_read_stat(daemon.pid, &of_daemon) == 0 &&
           proc_read_stat((pid_t)pid, &of_process) == 0 &&
           of_process.start_ticks < of_daemon.start_ticks;
}

/* For a process that has loaded libtcm. */
static char *why_unconnected(const struct client *client, uint32_t pid)
{
    CLEANUP(cleanup_free) char *agent = variable_of(pid, "TCM_AGENT");
    CLEANUP(cleanup_free) char *socket = variable_of(pid, "TCM_SOCKET");
    CLEANUP(cleanup_free) char *preloads = variable_of(pid, "LD_PRELOAD");
    struct libraries libraries = libraries_of(pid, preloads);
    if (*libraries.rival)
        return format_string("the malloc of %s comes before libtcm's; %s", libraries.rival,
                             strstr(libraries.rival, ".so")
                                 ? "put libtcm first in LD_PRELOAD, as 'tcmctl run' does"
                                 : "build the program without it");
    if (strcasecmp(agent, "off") == 0)
        return format_string("it was started with TCM_AGENT=off; start it without that");
    if (*socket && strcmp(socket, getenv("TCM_SOCKET") ?: "") != 0)
        return format_string("it was started with TCM_SOCKET=%.200s; give tcmctl the same", socket);
    if (proc_status_number(pid, "Seccomp:") > 0 &&
        proc_status_number(pid, "Seccomp_filters:") !=
            (proc_status_number((uint32_t)getpid(), "Seccomp_filters:") ?: UINT64_MAX))
        return format_string("it has a seccomp filter, which libtcm may have taken for a "
                             "sandbox's; if the filter allows the agent's calls, start it with "
                             "TCM_AGENT=on");
    if (began_before_tcmd(client, pid))
        return format_string("it began before tcmd did, and connects when it next needs more "
                             "memory");
    return format_string("either it has not allocated since it was started or forked, or it "
                         "cannot reach tcmd's socket");
}

char *absence_explain(const struct client *client, uint32_t pid)
{
    char *reason = absence_of_libtcm(pid);
    if (reason)
        return reason;
    if (client->fd < 0)
        return must(strdup(client->why));
    if (kill((pid_t)pid, 0) < 0 && errno == EPERM)
        return format_string("%s; it is another user's, which takes root or the group tcm",
                             client->why);
    CLEANUP(cleanup_free) char *cause = why_unconnected(client, pid);
    return format_string("process %u is not connected to tcmd: %s", pid, cause);
}

bool absence_allows_reading(const struct client *client, uint32_t pid, int error, char **why)
{
    if ((*why = absence_of_libtcm(pid)))
        return false;
    *why = error == -ESRCH ? absence_explain(client, pid) : must(strdup(client->why));
    return kill((pid_t)pid, 0) == 0;
}
