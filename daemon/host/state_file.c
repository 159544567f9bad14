#include "daemon/host/state_file.h"

#include "common/basics.h"
#include "proto/socket_path.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>

#define SYSTEM_STATE_DIRECTORY "/var/lib/tcm"

/* A tcmd on a private socket keeps to its own directory. */
char *state_file_directory(const char *chosen, const char *socket)
{
    const char *given = chosen ?: getenv("STATE_DIRECTORY");
    if (given && *given)
        return must(strndup(given, chosen ? strlen(given) : strcspn(given, ":")));
    struct sockaddr_un candidates[SOCKET_PATH_MAX_CANDIDATES];
    int count = socket_path_candidates(candidates);
    if (!socket && count > 0)
        socket = candidates[geteuid() == 0 ? 0 : count - 1].sun_path;
    if (!socket || strcmp(socket, SOCKET_PATH_SYSTEM) == 0)
        return must(strdup(SYSTEM_STATE_DIRECTORY));
    CLEANUP(cleanup_free) char *path = must(strdup(socket));
    return must(strdup(dirname(path)));
}

static int write_all(int fd, const char *content, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = TEMP_FAILURE_RETRY(write(fd, content + done, length - done));
        if (count < 0)
            return -errno;
        done += (size_t)count;
    }
    return fsync(fd) < 0 ? -errno : 0;
}

int state_file_write(const char *directory, const char *name, const void *content, size_t length)
{
    CLEANUP(cleanup_close) int parent = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (parent < 0)
        return -errno;
    CLEANUP(cleanup_free) char *draft = format_string("%s/" STATE_FILE_DRAFT "XXXXXX", directory);
    CLEANUP(cleanup_close) int fd = mkostemp(draft, O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int error = write_all(fd, content, length);
    if (error == 0 && (renameat(AT_FDCWD, draft, parent, name) < 0 || fsync(parent) < 0))
        error = -errno;
    if (error < 0)
        unlink(draft);
    return error;
}

int state_file_open(const char *path)
{
    CLEANUP(cleanup_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0)
        return -errno;
    if ((status.st_uid != geteuid() && status.st_uid != 0) || status.st_mode & (S_IWGRP | S_IWOTH))
        return -EPERM;
    return take_fd(&fd);
}
