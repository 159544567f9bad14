/* Numbers from files in /proc, read with little stack. Each call opens a descriptor for a moment.
 * Threads: any; errno is left alone. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Reads the start of the file, and ends it with a NUL. False if there is nothing to read. */
bool proc_file_read(const char *path, char *buffer, size_t buffer_bytes);

/* The number on the line "NAME:\tNUMBER" of a status file, however long that is; -1 if none. */
int64_t proc_file_field(const char *path, const char *name);
