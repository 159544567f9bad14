/* The one reader of the small text files of /proc and /sys, which never block. What cannot be read
 * is empty, or 0. */
#pragma once

#include "common/basics.h"

/* Reads as much as fits, and ends it with a NUL. Returns 0 or a negative errno. */
PRINTF_LIKE(3) int proc_read(char *buffer, size_t capacity, const char *path_format, ...);

/* What follows `key` on the first line that begins with it, or NULL. */
const char *proc_field(const char *content, const char *key);
uint64_t proc_number(const char *content, const char *key);

/* The number in DIRECTORY/NAME. `otherwise` stands for "max", and for a file that is not there. */
uint64_t proc_read_number(const char *directory, const char *name, uint64_t otherwise);

/* Opens /proc/ID/NAME of a process or a thread. Returns the descriptor, or -1 with errno set. */
int proc_open(uint32_t id, const char *name, int flags);

/* The value of a key of /proc/ID/status, such as "VmRSS:". Sizes are in KiB. */
void proc_status_text(uint32_t id, const char *key, char *buffer, size_t capacity);
uint64_t proc_status_number(uint32_t id, const char *key);

bool proc_thread_has_ended(uint32_t id);

/* By a signal or by a debugger. */
bool proc_is_stopped(uint32_t id);

/* For the caller to free. */
uint32_t *proc_thread_ids(uint32_t pid, size_t *count);

struct proc_stat {
    char name[16];
    pid_t parent_pid;
    uint64_t start_ticks; /* since boot */
    uint64_t rss_bytes;
    uint64_t thread_count;
    bool is_exiting; /* its main thread */
    int exit_code;   /* as from wait; 0 unless we may debug it */
};

/* Returns 0 or a negative errno. */
int proc_read_stat(pid_t pid, struct proc_stat *stat);

enum {
    PROC_MAX_PID_DEPTH = 32 /* the kernel's limit */
};

/* The process's pid in our pid namespace, and in each below it. Returns how many lie below, or a
 * negative errno. It also works where /proc hides the process, from Linux 5.5. */
int proc_read_pids(pid_t pid, uint32_t pids[PROC_MAX_PID_DEPTH + 1]);

/* Paths in the hierarchy that has the memory controller, and in systemd's. Either may be NULL. */
struct proc_cgroups {
    const char *memory;
    const char *systemd;
};

/* From the text of /proc/PID/cgroup, which it cuts up. */
struct proc_cgroups proc_parse_cgroups(char *content);
