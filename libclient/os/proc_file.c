#include "libclient/os/proc_file.h"

#include "libclient/os/syscall.h"

#include <fcntl.h>

enum {
    CHUNK_BYTES = 512
};

static long open_file(const char *path)
{
    return os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
}

bool proc_file_read(const char *path, char *buffer, size_t buffer_bytes)
{
    long fd = open_file(path);
    if (fd < 0)
        return false;
    long bytes = os_syscall(SYS_read, fd, buffer, buffer_bytes - 1);
    os_syscall(SYS_close, fd);
    buffer[bytes > 0 ? bytes : 0] = '\0';
    return bytes > 0;
}

struct search {
    const char *name;
    const char *unmatched; /* the rest of the name; NULL on a line that has another */
    bool is_in_value;
    int64_t value;
};

/* True once the value is complete. */
static bool advance(struct search *search, char next)
{
    if (search->is_in_value) {
        if (next >= '0' && next <= '9')
            search->value = search->value * 10 + (next - '0');
        return next == '\n';
    }
    if (next == '\n')
        search->unmatched = search->name;
    else if (search->unmatched && *search->unmatched == '\0' && next == ':')
        search->is_in_value = true;
    else if (search->unmatched)
        search->unmatched = *search->unmatched == next ? search->unmatched + 1 : NULL;
    return false;
}

int64_t proc_file_field(const char *path, const char *name)
{
    long fd = open_file(path);
    if (fd < 0)
        return -1;
    struct search search = {.name = name, .unmatched = name};
    bool is_found = false;
    char chunk[CHUNK_BYTES] = {0};
    for (long bytes; !is_found && (bytes = os_syscall(SYS_read, fd, chunk, sizeof chunk)) > 0;)
        for (long i = 0; !is_found && i < bytes; i++)
            is_found = advance(&search, chunk[i]);
    os_syscall(SYS_close, fd);
    return is_found ? search.value : -1;
}
