#include "common/proc.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/syscall.h>

#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif

enum {
    /* proc(5) numbers the fields of /proc/PID/stat from 1; the name is the second. */
    NAME_FIELD = 2,
    PARENT_FIELD = 4,
    FLAGS_FIELD = 9,
    THREADS_FIELD = 20,
    START_TIME_FIELD = 22,
    RSS_FIELD = 24,
    EXIT_CODE_FIELD = 52,
    EXITING_FLAG = 4,
    STAT_BYTES = 2048,
    MAX_STATUS_BYTES = 1 << 20, /* the file may list 65,536 groups */
};

int proc_read(char *buffer, size_t capacity, const char *path_format, ...)
{
    char path[PATH_MAX];
    int path_length =
        WITH_ARGUMENTS(path_format, vsnprintf(path, sizeof path, path_format, arguments));
    buffer[0] = '\0';
    if (path_length >= (int)sizeof path)
        return -ENAMETOOLONG;

    CLEANUP(cleanup_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return -errno;
    /* The kernel formats each of these files in one piece, so one read has it all. */
    ssize_t count = read(fd, buffer, capacity - 1);
    buffer[MAX(count, 0)] = '\0';
    return count < 0 ? -errno : 0;
}

const char *proc_field(const char *content, const char *key)
{
    size_t key_length = strlen(key);
    for (const char *line = content; *line; line += *line == '\n') {
        if (strncmp(line, key, key_length) == 0)
            return line + key_length;
        line = strchrnul(line, '\n');
    }
    return NULL;
}

uint64_t proc_number(const char *content, const char *key)
{
    const char *field = proc_field(content, key);
    return field ? strtoull(field, NULL, 10) : 0;
}

uint64_t proc_read_number(const char *directory, const char *name, uint64_t otherwise)
{
    char content[32], *end;
    proc_read(content, sizeof content, "%s/%s", directory, name);
    uint64_t number = strtoull(content, &end, 10);
    return end == content ? otherwise : number;
}

int proc_open(uint32_t id, const char *name, int flags)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%u/%s", id, name);
    return open(path, flags | O_CLOEXEC);
}

void proc_status_text(uint32_t id, const char *key, char *buffer, size_t capacity)
{
    CLEANUP(cleanup_free) char *content = must(malloc(MAX_STATUS_BYTES));
    proc_read(content, MAX_STATUS_BYTES, "/proc/%u/status", id);
    const char *field = proc_field(content, key) ?: "";
    field += *field == '\t';
    snprintf(buffer, capacity, "%.*s", (int)strcspn(field, "\n"), field);
}

uint64_t proc_status_number(uint32_t id, const char *key)
{
    char text[32];
    proc_status_text(id, key, text, sizeof text);
    return strtoull(text, NULL, 10);
}

static char state_of(uint32_t id)
{
    char state[2];
    proc_status_text(id, "State:", state, sizeof state);
    return state[0];
}

bool proc_thread_has_ended(uint32_t id)
{
    char state = state_of(id);
    return state == '\0' || state == 'Z' || state == 'X';
}

bool proc_is_stopped(uint32_t id)
{
    char state = state_of(id);
    return state == 'T' || state == 't';
}

uint32_t *proc_thread_ids(uint32_t pid, size_t *count)
{
    uint32_t *ids = NULL;
    *count = 0;
    CLEANUP(cleanup_free) char *path = format_string("/proc/%u/task", pid);
    DIR *tasks = opendir(path);
    for (const struct dirent *entry; tasks && (entry = readdir(tasks));)
        if (entry->d_name[0] != '.') {
            ids = must(reallocarray(ids, *count + 1, sizeof *ids));
            ids[(*count)++] = (uint32_t)strtoul(entry->d_name, NULL, 10);
        }
    if (tasks)
        closedir(tasks);
    return ids;
}

static uint64_t stat_field(const char *name_end, int field)
{
    const char *next = name_end;
    for (int i = NAME_FIELD; next && i < field; i++)
        next = strchr(next + 1, ' ');
    return next ? strtoull(next, NULL, 10) : 0;
}

int proc_read_stat(pid_t pid, struct proc_stat *stat)
{
    char content[STAT_BYTES];
    int error = proc_read(content, sizeof content, "/proc/%d/stat", pid);
    char *name = strchr(content, '(');
    char *name_end = strrchr(content, ')');
    if (error < 0 || !name || !name_end)
        return error < 0 ? error : -ESRCH;
    stat->parent_pid = (pid_t)stat_field(name_end, PARENT_FIELD);
    stat->start_ticks = stat_field(name_end, START_TIME_FIELD);
    stat->rss_bytes = stat_field(name_end, RSS_FIELD) * (uint64_t)getpagesize();
    stat->thread_count = stat_field(name_end, THREADS_FIELD);
    stat->is_exiting = stat_field(name_end, FLAGS_FIELD) & EXITING_FLAG;
    stat->exit_code = stat->is_exiting ? (int)stat_field(name_end, EXIT_CODE_FIELD) : 0;
    *name_end = '\0';
    copy_string(stat->name, sizeof stat->name, name + 1);
    return 0;
}

int proc_read_pids(pid_t pid, uint32_t pids[PROC_MAX_PID_DEPTH + 1])
{
    CLEANUP(cleanup_free) char *content = must(malloc(MAX_STATUS_BYTES));
    int error = proc_read(content, MAX_STATUS_BYTES, "/proc/%d/status", pid);
    pids[0] = (uint32_t)pid;
    /* A kernel without pid namespaces has no such line. */
    if (error == 0 && !proc_field(content, "NSpid:"))
        return proc_field(content, "Pid:") ? 0 : -ESRCH;
    if (error < 0) {
        CLEANUP(cleanup_close) int fd = (int)syscall(SYS_pidfd_open, pid, 0);
        proc_read(content, MAX_STATUS_BYTES, "/proc/self/fdinfo/%d", fd);
    }
    int count = 0;
    for (char *next = (char *)proc_field(content, "NSpid:"); next && *next == '\t'; count++) {
        long number = strtol(next, &next, 10);
        if (number <= 0 || count > PROC_MAX_PID_DEPTH)
            return -ESRCH;
        pids[count] = (uint32_t)number;
    }
    return count > 0 ? count - 1 : -ESRCH;
}

static bool lists_controller(char *controllers, const char *wanted)
{
    for (const char *name; (name = strsep(&controllers, ","));)
        if (strcmp(name, wanted) == 0)
            return true;
    return false;
}

struct proc_cgroups proc_parse_cgroups(char *content)
{
    const char *unified = NULL, *memory = NULL, *systemd = NULL;
    for (char *path; (path = strsep(&content, "\n"));) {
        strsep(&path, ":");
        char *controllers = strsep(&path, ":");
        if (!path)
            continue;
        if (*controllers == '\0')
            unified = path;
        else if (strcmp(controllers, "name=systemd") == 0)
            systemd = path;
        else if (lists_controller(controllers, "memory"))
            memory = path;
    }
    return (struct proc_cgroups){memory ? memory : unified, systemd ? systemd : unified};
}
