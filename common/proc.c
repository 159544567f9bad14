#include "common/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <string.h>

int kernel_file_read(char *buffer, size_t capacity, const char *path_format, ...)
{
    char path[PATH_MAX];
    va_list arguments;
    va_start(arguments, path_format);
    int path_length = vsnprintf(path, sizeof path, path_format, arguments);
    va_end(arguments);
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

const char *kernel_file_field(const char *content, const char *key)
{
    size_t key_length = strlen(key);
    for (const char *line = content; *line; line += *line == '\n') {
        if (strncmp(line, key, key_length) == 0)
            return line + key_length;
        line = strchrnul(line, '\n');
    }
    return NULL;
}

uint64_t kernel_file_number(const char *content, const char *key)
{
    const char *field = kernel_file_field(content, key);
    return field ? strtoull(field, NULL, 10) : 0;
}
