#include "tools/tcmctl/shared/output.h"

#include "tools/tcmctl/shared/command.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

bool output_is_stdout(const char *path)
{
    return path && strcmp(path, "-") == 0;
}

static bool can_write(const char *path)
{
    CLEANUP(cleanup_close) int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd >= 0)
        return unlink(path) == 0;
    if (errno != EEXIST || access(path, W_OK) != 0)
        return false;
    fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    errno = EISDIR;
    return fd < 0;
}

static int fail_to_write(const char *path)
{
    return command_fail("cannot write %s: %s; choose another place", path, strerror(errno));
}

int output_check(const char *path)
{
    return output_is_stdout(path) || can_write(path) ? 0 : fail_to_write(path);
}

int output_write(const char *path, void (*write)(const void *content, FILE *file),
                 const void *content)
{
    if (output_is_stdout(path)) {
        write(content, stdout);
        return 0;
    }
    FILE *file = fopen(path, "we");
    if (!file)
        return fail_to_write(path);
    write(content, file);
    bool has_failed = ferror(file);
    return fclose(file) != 0 || has_failed ? fail_to_write(path) : 0;
}
