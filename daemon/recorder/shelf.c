#include "daemon/recorder/shelf.h"

#include "common/basics.h"
#include "daemon/host/state_file.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>

#define ENDING ".incident"
enum {
    MAX_ID_DIGITS = 15
};

char *shelf_path(const char *directory, uint64_t id)
{
    return format_string("%s/%" PRIu64 ENDING, directory, id);
}

struct shelf_entry shelf_entry_of(const Tcm__StoredPicture *stored, size_t bytes)
{
    struct shelf_entry entry = {stored->picture->incident->id, .bytes = bytes};
    entry.incident = arena_copy(&entry.arena, &stored->picture->incident->base);
    if (stored->clearance)
        entry.clearance = arena_copy(&entry.arena, &stored->clearance->base);
    return entry;
}

const char *shelf_read(const char *directory, uint64_t id, struct arena *arena,
                       Tcm__StoredPicture **stored)
{
    CLEANUP(cleanup_free) char *path = shelf_path(directory, id);
    CLEANUP(cleanup_close) int fd = state_file_open(path);
    if (fd < 0)
        return fd == -EPERM    ? "another user could have written it"
               : fd == -ENOENT ? "it has been removed"
                               : "it cannot be opened";
    const char *fault = incident_file_read(fd, arena, stored);
    /* It may have been copied here under another name. */
    if (!fault)
        (*stored)->picture->incident->id = id;
    return fault;
}

static struct shelf_entry read_entry(const char *directory, uint64_t id)
{
    CLEANUP(arena_free) struct arena arena = {0};
    Tcm__StoredPicture *stored;
    if (shelf_read(directory, id, &arena, &stored))
        return (struct shelf_entry){.id = id};
    return shelf_entry_of(stored, tcm__stored_picture__get_packed_size(stored));
}

/* 0 if it is not an incident's name. */
static uint64_t id_in(const char *name)
{
    size_t digit_count = strspn(name, "0123456789");
    bool is_ours =
        *name != '0' && digit_count <= MAX_ID_DIGITS && strcmp(name + digit_count, ENDING) == 0;
    return is_ours ? strtoull(name, NULL, 10) : 0;
}

static int by_id(const void *left, const void *right)
{
    return COMPARE(((const struct shelf_entry *)left)->id, ((const struct shelf_entry *)right)->id);
}

struct shelf_entry *shelf_list(const char *directory, size_t *count)
{
    struct shelf_entry *entries = must(malloc(sizeof *entries));
    *count = 0;
    DIR *files = opendir(directory);
    for (const struct dirent *file; files && (file = readdir(files));) {
        if (strncmp(file->d_name, STATE_FILE_DRAFT, strlen(STATE_FILE_DRAFT)) == 0)
            unlinkat(dirfd(files), file->d_name, 0);
        uint64_t id = id_in(file->d_name);
        if (id == 0)
            continue;
        entries = must(reallocarray(entries, *count + 1, sizeof *entries));
        entries[(*count)++] = read_entry(directory, id);
    }
    if (files)
        closedir(files);
    qsort(entries, *count, sizeof *entries, by_id);
    return entries;
}

/* Beside a private socket, it may lie where anybody can make one. */
static int make_directory(const char *directory)
{
    CLEANUP(cleanup_free) char *parent = must(strdup(directory));
    mkdir(dirname(parent), 0755);
    struct stat status;
    if ((mkdir(directory, 0700) < 0 && errno != EEXIST) || stat(directory, &status) < 0)
        return -errno;
    return status.st_uid == geteuid() || status.st_uid == 0 ? 0 : -EPERM;
}

ssize_t shelf_write(const char *directory, const Tcm__StoredPicture *stored)
{
    CLEANUP(arena_free) struct arena arena = {0};
    if (tcm__stored_picture__get_packed_size(stored) > INCIDENT_MAX_BYTES)
        return -EFBIG;
    size_t length;
    const uint8_t *content = incident_file_format(stored, &arena, &length);
    CLEANUP(cleanup_free) char *path = shelf_path(directory, stored->picture->incident->id);
    int error = make_directory(directory)
                    ?: state_file_write(directory, strrchr(path, '/') + 1, content, length);
    return error < 0 ? error : (ssize_t)length;
}

void shelf_remove(const char *directory, uint64_t id)
{
    CLEANUP(cleanup_free) char *path = shelf_path(directory, id);
    unlink(path);
}
