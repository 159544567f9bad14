#include "libclient/os/file.h"

#include "libclient/os/syscall.h"

#include <fcntl.h>

enum {
    CHUNK_BYTES = 2048,
    MAX_LINE_BYTES = 1100
};

int os_file_create(const char *path)
{
    return (int)os_syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC,
                           0664);
}

bool os_file_write(int fd, const char *data, size_t bytes)
{
    for (size_t done_bytes = 0; done_bytes < bytes;) {
        long written = os_syscall(SYS_write, fd, data + done_bytes, bytes - done_bytes);
        if (written > 0)
            done_bytes += (size_t)written;
        else if (written != -EINTR)
            return false;
    }
    return true;
}

void os_file_close(int fd)
{
    os_syscall(SYS_close, fd);
}

bool os_file_remove(const char *path)
{
    return os_syscall(SYS_unlinkat, AT_FDCWD, path) == 0;
}

bool os_each_mapping(bool (*take)(void *context, const char *line), void *context)
{
    /* Not /proc/self, whose maps are empty once the main thread has ended. */
    int fd = (int)os_syscall(SYS_openat, AT_FDCWD, "/proc/thread-self/maps", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    char chunk[CHUNK_BYTES] = {0};
    char line[MAX_LINE_BYTES];
    size_t length = 0;
    bool wants_more = true;
    for (long count; wants_more && (count = os_syscall(SYS_read, fd, chunk, sizeof chunk)) > 0;) {
        for (long i = 0; wants_more && i < count; i++) {
            if (chunk[i] == '\n') {
                line[length] = '\0';
                length = 0;
                wants_more = take(context, line);
            } else if (length < sizeof line - 1) {
                line[length++] = chunk[i];
            }
        }
    }
    os_file_close(fd);
    return true;
}
