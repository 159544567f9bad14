/* Files, without stdio or cancellation points. Any thread may call; errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

/* Creates or empties a file. Returns its descriptor, or a negative errno. */
int os_file_create(const char *path);
bool os_file_write(int fd, const char *data, size_t bytes);
void os_file_close(int fd);
bool os_file_remove(const char *path);

/* Calls `take` with each line of /proc/self/maps, without its newline, while that returns true. A
 * line too long for a path of 1,000 bytes is cut off. False without /proc. */
bool os_each_mapping(bool (*take)(void *context, const char *line), void *context);
