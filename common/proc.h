/* Reads the small text files of /proc and /sys, which never block. */
#pragma once

#include "common/basics.h"

#include <stdbool.h>

/* Reads as much as fits, and ends it with a NUL. Returns 0 or a negative errno. */
PRINTF_LIKE(3) int kernel_file_read(char *buffer, size_t capacity, const char *path_format, ...);

/* What follows `key` on the first line that begins with it, or NULL. */
const char *kernel_file_field(const char *content, const char *key);

/* The number that follows `key`, or 0. */
uint64_t kernel_file_number(const char *content, const char *key);
