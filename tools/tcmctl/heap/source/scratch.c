#include "tools/tcmctl/heap/source/scratch.h"

#include "proto/units.h"
#include "tools/tcmctl/base/progress.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/statvfs.h>

enum {
    SPARED_DISK_BYTES = 32 * MIB
};

static int fail(struct image *image, const char *action, int error)
{
    return image_fail(image,
                      "cannot %s a temporary copy of %s: %s; give --scratch a directory with room",
                      action, image->title, strerror(error));
}

int scratch_fail(struct image *image, int error)
{
    return fail(image, "write", -error);
}

static bool has_room(int fd, uint64_t bytes)
{
    struct statvfs disk;
    return fstatvfs(fd, &disk) < 0 || disk.f_blocks == 0 ||
           disk.f_bavail * disk.f_frsize >= bytes + SPARED_DISK_BYTES;
}

int scratch_open(struct image *image, const char *directory, uint64_t needed_bytes)
{
    signal(SIGXFSZ, SIG_IGN); /* so that 'ulimit -f' gives an error */
    if (!directory && !(directory = getenv("TMPDIR")))
        directory = "/var/tmp";
    CLEANUP(cleanup_free) char *path = format_string("%s/tcmctl-XXXXXX", directory);
    CLEANUP(cleanup_close) int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return fail(image, "create", errno);
    unlink(path);
    return has_room(fd, needed_bytes) ? take_fd(&fd) : fail(image, "write", ENOSPC);
}

int scratch_open_in_memory(struct image *image)
{
    signal(SIGXFSZ, SIG_IGN);
    int fd = memfd_create("tcmctl", MFD_CLOEXEC);
    return fd < 0 ? fail(image, "create", errno) : fd;
}

void scratch_prepare(int fd, uint64_t bytes)
{
    CLEANUP(cleanup_free) uint8_t *zeros = array_new(MIB, 1);
    for (uint64_t offset = 0; offset < bytes && pwrite(fd, zeros, MIB, (off_t)offset) == MIB;
         offset += MIB)
        progress_show("Making room for a copy", offset, bytes);
}

/* How many bytes at the front are in pages that are all zero, or in pages that are not. */
static size_t run_bytes(const uint8_t *data, size_t bytes, bool of_zeros)
{
    static const uint8_t zeros[IMAGE_PAGE_BYTES];
    size_t run = 0;
    while (run < bytes && of_zeros == !memcmp(data + run, zeros, MIN(sizeof zeros, bytes - run)))
        run += sizeof zeros;
    return MIN(run, bytes);
}

int scratch_write(int fd, uint64_t offset, const uint8_t *data, size_t bytes)
{
    if (!has_room(fd, bytes))
        return -ENOSPC;

    for (size_t done = 0; (done += run_bytes(data + done, bytes - done, true)) < bytes;) {
        ssize_t written = pwrite(fd, data + done, run_bytes(data + done, bytes - done, false),
                                 (off_t)(offset + done));
        if (written <= 0)
            return written < 0 ? -errno : -ENOSPC;
        done += (size_t)written;
    }
    return 0;
}
