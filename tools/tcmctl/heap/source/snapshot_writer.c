#include "tools/tcmctl/heap/source/snapshot_writer.h"

#include "proto/units.h"
#include "tools/tcmctl/base/checksum.h"
#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/source/scratch.h"
#include "tools/tcmctl/heap/source/snapshot_format.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>

enum {
    /* A larger file is kept only if it could not be found again. */
    MAX_KEPT_FILE_BYTES = 64 * MIB,
    STEP_BYTES = 32 * MIB,
};

struct writer {
    struct image *image;
    VECTOR(uint64_t) index;
    VECTOR(struct piece) data; /* the runs, and then the files */
    uint64_t data_bytes;
};

static void put_word(struct writer *writer, uint64_t word)
{
    vector_push(writer->index, word);
}

static void put_text(struct writer *writer, const char *text)
{
    size_t bytes = strlen(text) + 1;
    put_word(writer, howmany(bytes, WORD_BYTES));
    for (size_t at = 0; at < bytes; at += WORD_BYTES)
        put_word(writer, load_number((const uint8_t *)text + at, bytes - at));
}

/* Returns the place of a count that is yet to be raised. */
static size_t put_count(struct writer *writer)
{
    put_word(writer, 0);
    return writer->index.count - 1;
}

static void put_data(struct writer *writer, struct piece piece)
{
    vector_push(writer->data, piece);
    writer->data_bytes += piece.bytes;
}

static void put_process(struct writer *writer)
{
    const struct image *image = writer->image;
    put_word(writer, image->pid);
    put_word(writer, image->uid);
    put_text(writer, image->name);
    put_word(writer, image->main_stack);
    put_word(writer, image->taken_at_ms);
    put_word(writer, image->stopped_ms);
    put_word(writer, image->capture_warning_count);
    for (size_t i = 0; i < image->capture_warning_count; i++)
        put_text(writer, image->warnings.items[i]);

    put_word(writer, image->threads.count);
    vector_for_each(thread, image->threads) {
        put_word(writer, thread->id);
        put_text(writer, thread->name);
        for (size_t i = 0; i < REGISTER_COUNT; i++)
            put_word(writer, thread->registers[i]);
        put_word(writer, thread->vector_word_count);
        for (size_t i = 0; i < thread->vector_word_count; i++)
            put_word(writer, thread->vector_words[i]);
    }
}

static void put_region(struct writer *writer, const struct region *region)
{
    put_word(writer, region->start);
    put_word(writer, region->end);
    put_word(writer, (region->is_writable ? SNAPSHOT_REGION_WRITABLE : 0) |
                         (region->is_executable ? SNAPSHOT_REGION_EXECUTABLE : 0) |
                         (region->is_shared ? SNAPSHOT_REGION_SHARED : 0) |
                         (region->is_written ? SNAPSHOT_REGION_WRITTEN : 0));
    put_word(writer, region->path_offset);
    put_text(writer, region->path ?: "");

    /* As in a core dump, a module's variables are there whole, and so is the layout descriptor. */
    if (region->module && region->path && region->is_writable)
        image_bytes(writer->image, region->start, region->end - region->start);
    size_t count = put_count(writer);
    struct range rest = {region->start, region->end};
    for (struct piece piece; image_next_piece(writer->image, &rest, &piece);
         writer->index.items[count]++) {
        put_word(writer, piece.start);
        put_word(writer, piece.start + piece.bytes);
        put_data(writer, piece);
    }
}

static void put_files(struct writer *writer)
{
    size_t count = put_count(writer);
    vector_for_each(entry, writer->image->modules) {
        struct module *module = *entry;
        if (!module_map_file(writer->image, module) ||
            (module->file_bytes > MAX_KEPT_FILE_BYTES &&
             module_is_at_its_path(writer->image, module)))
            continue;
        put_word(writer, module->start);
        put_word(writer, module->file_bytes);
        put_data(writer, (struct piece){.bytes = module->file_bytes, .data = module->file});
        writer->index.items[count]++;
    }
}

/* Returns the file's size, or a negative errno. */
static int64_t write_all(const struct writer *writer, int fd)
{
    struct snapshot_header header = {SNAPSHOT_MAGIC, .version = SNAPSHOT_VERSION,
                                     .oldest_reader = SNAPSHOT_OLDEST_READER,
                                     .index_bytes = writer->index.count * WORD_BYTES};
    uint64_t offset = round_up(sizeof header + header.index_bytes, IMAGE_PAGE_BYTES),
             dropped_at = 0;
    header.file_bytes = offset + writer->data_bytes;
    int error = scratch_write(fd, 0, (const uint8_t *)&header, sizeof header)
                    ?: scratch_write(fd, sizeof header, (const uint8_t *)writer->index.items,
                                     header.index_bytes);
    vector_for_each(piece, writer->data)
        for (uint64_t at = 0, bytes; error == 0 && at < piece->bytes;
             at += bytes, offset += bytes) {
            bytes = MIN(piece->bytes - at, STEP_BYTES);
            error = scratch_write(fd, offset, piece->data + at, bytes);
            if (offset - dropped_at >= STEP_BYTES) {
                image_drop_pages(writer->image);
                progress_show("Writing the snapshot", dropped_at = offset, header.file_bytes);
            }
        }
    if (error < 0 || ftruncate(fd, (off_t)header.file_bytes) < 0)
        return error ?: -errno;
    header.checksum = checksum_of_file(fd, offsetof(struct snapshot_header, version));
    return scratch_write(fd, 0, (const uint8_t *)&header, sizeof header)
               ?: (int64_t)header.file_bytes;
}

static int fail_to_write(struct image *image, const char *path, const char *cause)
{
    return image_fail(image, "cannot write %s: %s; choose another place with -o", path, cause);
}

int snapshot_writer_check(struct image *image, const char *path)
{
    struct stat status;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return fail_to_write(image, path, "it is not a regular file");
    CLEANUP(cleanup_free) char *draft = format_string("%s.XXXXXX", path);
    CLEANUP(cleanup_close) int fd = *path ? mkostemp(draft, O_CLOEXEC) : -1;
    return fd < 0 ? fail_to_write(image, path, strerror(*path ? errno : ENOENT)) : unlink(draft);
}

int64_t snapshot_writer_save(struct image *image, const char *path)
{
    struct writer writer = {.image = image};
    put_process(&writer);
    put_word(&writer, image->regions.count);
    vector_for_each(region, image->regions)
        put_region(&writer, region);
    put_files(&writer);

    /* Ctrl-C waits, so that no draft with the process's secrets is left behind. */
    sigset_t ending, before;
    sigemptyset(&ending);
    sigaddset(&ending, SIGINT);
    sigaddset(&ending, SIGTERM);
    sigaddset(&ending, SIGHUP);
    sigprocmask(SIG_BLOCK, &ending, &before);
    CLEANUP(cleanup_free) char *draft = format_string("%s.XXXXXX", path);
    CLEANUP(cleanup_close) int fd = mkostemp(draft, O_CLOEXEC);
    int64_t result = fd < 0 ? -errno : write_all(&writer, fd);
    if (result >= 0 && (fsync(fd) < 0 || rename(draft, path) < 0))
        result = -errno;
    if (result < 0 && fd >= 0)
        unlink(draft);
    sigprocmask(SIG_SETMASK, &before, NULL);

    free(writer.index.items);
    free(writer.data.items);
    return result < 0 ? fail_to_write(image, path, strerror((int)-result)) : result;
}
