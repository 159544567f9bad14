#include "daemon/host/memory_files.h"

#include "common/proc.h"

enum {
    FILE_BYTES = 8192
};

const char *memory_files_charge_name(const struct cgroup_mount *mount)
{
    return mount->is_v1 ? "memory.usage_in_bytes" : "memory.current";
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
    /* v1 does not say which of the kernel's memory is reclaimable. Where there is much, most is. */
    if (mount->is_v1)
        return proc_number(content, "total_active_file ") +
               proc_number(content, "total_inactive_file ") +
               proc_read_number(directory, "memory.kmem.usage_in_bytes", 0);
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

    uint64_t charged_bytes = proc_read_number(directory, memory_files_charge_name(mount), 0);
    uint64_t reclaimable_bytes = read_reclaimable_bytes(mount, directory);
    return (struct memory_reading){
        .used_bytes = charged_bytes - MIN(reclaimable_bytes, charged_bytes),
        .limit_bytes = limit_bytes,
        .charged_bytes = charged_bytes,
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

bool memory_files_read_kills(const struct cgroup_mount *mount, const char *directory,
                             uint64_t *count)
{
    char content[FILE_BYTES];
    if (directory)
        proc_read(content, sizeof content, "%s/%s", directory,
                  mount->is_v1 ? "memory.oom_control" : "memory.events");
    else
        proc_read(content, sizeof content, "/proc/vmstat");
    *count = proc_number(content, "oom_kill ");
    return proc_field(content, "oom_kill ") != NULL;
}
