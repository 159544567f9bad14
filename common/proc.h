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
