/* What /proc says about a process or a thread. What cannot be read is 0, or empty. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

/* Opens /proc/ID/NAME. Returns the descriptor, or -1 with errno set. */
int proc_open(uint32_t id, const char *name);

/* The value of a key of /proc/ID/status, such as "VmRSS". Sizes are in KiB. */
void proc_status_text(uint32_t id, const char *key, char *buffer, size_t capacity);
uint64_t proc_status_number(uint32_t id, const char *key);

bool proc_thread_has_ended(uint32_t id);

/* By a signal or by a debugger. */
bool proc_is_stopped(uint32_t id);

/* For the caller to free. */
uint32_t *proc_thread_ids(uint32_t pid, size_t *count);

/* What we can take without causing reclaim, on this host and in our own cgroup. */
uint64_t proc_available_bytes(void);

/* Fails the image with what this errno means when its process is read or traced. */
int proc_fail(struct image *image, int error);
