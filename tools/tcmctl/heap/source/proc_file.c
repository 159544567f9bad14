#include "tools/tcmctl/heap/source/proc_file.h"

#include "proto/units.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>

int proc_open(uint32_t id, const char *name)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%u/%s", id, name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

/* What follows the prefix, on the first line that begins with it. */
static void read_line(const char *path, const char *prefix, char *buffer, size_t capacity)
{
    CLEANUP(cleanup_fclose) FILE *file = fopen(path, "re");
    CLEANUP(cleanup_free) char *line = NULL;
    size_t line_capacity = 0, length = strlen(prefix);
    *buffer = '\0';
    while (file && getline(&line, &line_capacity, file) > 0)
        if (strncmp(line, prefix, length) == 0) {
            line[strcspn(line, "\n")] = '\0';
            copy_string(buffer, capacity, line + length);
            return;
        }
}

static uint64_t read_number(const char *path, const char *prefix)
{
    char text[32];
    read_line(path, prefix, text, sizeof text);
    return strtoull(text, NULL, 10);
}

void proc_status_text(uint32_t id, const char *key, char *buffer, size_t capacity)
{
    CLEANUP(cleanup_free) char *path = format_string("/proc/%u/status", id);
    CLEANUP(cleanup_free) char *prefix = format_string("%s:\t", key);
    read_line(path, prefix, buffer, capacity);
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
    proc_status_text(id, "State", state, sizeof state);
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
    VECTOR(uint32_t) ids = {0};
    CLEANUP(cleanup_free) char *path = format_string("/proc/%u/task", pid);
    DIR *tasks = opendir(path);
    for (const struct dirent *entry; tasks && (entry = readdir(tasks));)
        if (entry->d_name[0] != '.')
            vector_push(ids, (uint32_t)strtoul(entry->d_name, NULL, 10));
    if (tasks)
        closedir(tasks);
    *count = ids.count;
    return ids.items;
}

uint64_t proc_available_bytes(void)
{
    uint64_t bytes = read_number("/proc/meminfo", "MemAvailable:") * KIB;
    char group[PATH_MAX];
    read_line("/proc/self/cgroup", "0::", group, sizeof group);
    for (char *end = strchr(group, '\0'); end; end = strrchr(group, '/')) {
        *end = '\0';
        CLEANUP(cleanup_free) char *max = format_string("/sys/fs/cgroup%s/memory.max", group);
        CLEANUP(cleanup_free) char *used = format_string("/sys/fs/cgroup%s/memory.current", group);
        uint64_t max_bytes = read_number(max, ""), used_bytes = read_number(used, "");
        if (max_bytes > 0)
            bytes = MIN(bytes, max_bytes - MIN(max_bytes, used_bytes));
    }
    return bytes;
}

int proc_fail(struct image *image, int error)
{
    if (error == EPERM || error == EACCES)
        return image_fail(image,
                          "no permission to read %s; run as root, or as its user where "
                          "kernel.yama.ptrace_scope is 0",
                          image->title);
    if (error == ENOENT || error == ESRCH)
        return image_fail(image, "there is no %s; 'tcmctl list' shows those on libtcm",
                          image->title);
    return image_fail(image, "cannot read %s: %s", image->title, strerror(error));
}
