#include "daemon/host/memory_files.h"

#include "common/proc.h"

#include <mntent.h>
#include <string.h>

enum {
    FILE_BYTES = 8192
};

struct cgroup_mount memory_files_find_mount(FILE *mountinfo)
{
    struct cgroup_mount found = {0};
    CLEANUP(cleanup_free) char *line = NULL;
    size_t capacity = 0;
    while (mountinfo && !found.is_v1 && getline(&line, &capacity, mountinfo) > 0) {
        struct cgroup_mount mount = {0};
        char type[16], options[256];
        const char *tail = strstr(line, " - ");
        if (!tail || sscanf(line, "%*s %*s %*s %255s %255s", mount.root, mount.directory) != 2 ||
            sscanf(tail, " - %15s %*s %255s", type, options) != 2)
            continue;
        /* Where both are mounted, v1 has the controller if it lists it. */
        mount.is_v1 = strcmp(type, "cgroup") == 0 &&
                      hasmntopt(&(struct mntent){.mnt_opts = options}, "memory");
        if (mount.is_v1 || (strcmp(type, "cgroup2") == 0 && !found.directory[0]))
            found = mount;
    }
    return found;
}

char *memory_files_directory(const struct cgroup_mount *mount, const char *path)
{
    size_t root_length = strcmp(mount->root, "/") == 0 ? 0 : strlen(mount->root);
    if (!mount->directory[0] || !path || strncmp(path, mount->root, root_length) != 0)
        return NULL;
    const char *below = strcmp(path, "/") == 0 ? "" : path + root_length;
    /* A cgroup outside our cgroup namespace begins with "/..". */
    if ((*below && *below != '/') || strncmp(below, "/..", 3) == 0)
        return NULL;
    return format_string("%s%s", mount->directory, below);
}

static double read_stall_percent(const char *directory, const char *name)
{
    char content[256];
    proc_read(content, sizeof content, "%s/%s", directory, name);
    const char *field = proc_field(content, "some avg10=");
    return field ? strtod(field, NULL) : 0;
}

static uint64_t read_reclaimable_bytes(const struct cgroup_mount *mount, const char *directory)
{
    char content[FILE_BYTES];
    proc_read(content, sizeof content, "%s/memory.stat", directory);
    if (mount->is_v1)
        return proc_number(content, "total_active_file ") +
               proc_number(content, "total_inactive_file ");
    return proc_number(content, "active_file ") + proc_number(content, "inactive_file ") +
           proc_number(content, "slab_reclaimable ");
}

struct memory_reading memory_files_read_cgroup(const struct cgroup_mount *mount,
                                               const char *directory, uint64_t host_bytes)
{
    uint64_t limit_bytes = proc_read_number(
        directory, mount->is_v1 ? "memory.limit_in_bytes" : "memory.max", host_bytes);
    if (!mount->is_v1) {
        uint64_t high_bytes = proc_read_number(directory, "memory.high", host_bytes);
        limit_bytes = MIN(limit_bytes, high_bytes);
    }
    if (limit_bytes >= host_bytes)
        return (struct memory_reading){0};

    uint64_t charged_bytes =
        proc_read_number(directory, mount->is_v1 ? "memory.usage_in_bytes" : "memory.current", 0);
    uint64_t reclaimable_bytes = read_reclaimable_bytes(mount, directory);
    return (struct memory_reading){
        .used_bytes = charged_bytes - MIN(reclaimable_bytes, charged_bytes),
        .limit_bytes = limit_bytes,
        .stall_percent = mount->is_v1 ? 0 : read_stall_percent(directory, "memory.pressure"),
    };
}

struct memory_reading memory_files_read_host(void)
{
    char content[FILE_BYTES];
    proc_read(content, sizeof content, "/proc/meminfo");
    uint64_t total_bytes = proc_number(content, "MemTotal:") * 1024;
    uint64_t available_bytes = proc_number(content, "MemAvailable:") * 1024;
    if (total_bytes == 0) /* /proc is hidden */
        return (struct memory_reading){.limit_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) *
                                                      (uint64_t)getpagesize()};
    return (struct memory_reading){
        .used_bytes = total_bytes - MIN(available_bytes, total_bytes),
        .limit_bytes = total_bytes,
        .stall_percent = read_stall_percent("/proc/pressure", "memory"),
    };
}
