#include "common/proc.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>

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
    const size_t most_bytes = 1 << 20; /* the file may list 65,536 groups */
    CLEANUP(cleanup_free) char *content = must(malloc(most_bytes));
    proc_read(content, most_bytes, "/proc/%u/status", id);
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
