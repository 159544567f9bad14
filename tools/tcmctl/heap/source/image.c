#include "tools/tcmctl/heap/source/image.h"

#include "proto/units.h"

#include <errno.h>
#include <sys/mman.h>

enum {
    MAX_WARNING_COUNT = 20,
    /* Asking the file system for holes is not worth it for less. */
    MIN_SPARSE_BYTES = MIB,
};

void image_free(struct image *image)
{
    vector_for_each(thread, image->threads)
        free(thread->vector_words);
    vector_for_each(path, image->paths)
        free(*path);
    vector_for_each(warning, image->warnings)
        free(*warning);
    free(image->regions.items);
    free(image->runs.all.items);
    free(image->threads.items);
    free(image->paths.items);
    free(image->warnings.items);
    free(image->title);
    free(image->why);
    cleanup_close(&image->fd);
    *image = IMAGE_EMPTY;
}

int image_fail(struct image *image, const char *format, ...)
{
    char *why = WITH_ARGUMENTS(format, format_arguments(format, arguments));
    free(image->why);
    image->why = why;
    return -EINVAL;
}

int image_fail_to_read(struct image *image, int error)
{
    if (error == EPERM || error == EACCES)
        return image_fail(image,
                          "no permission to read %s; run as root, or as its user where "
                          "kernel.yama.ptrace_scope is 0",
                          image->title);
    if (error == ENOENT || error == ESRCH)
        return image_fail(image, "there is no %s; 'tcmctl list' shows those on libtcm",
                          image->title);
    return image_fail(image, "cannot read %s: %s", image->title, strerror(error));
}

void image_warn(struct image *image, const char *format, ...)
{
    if (image->warnings.count < MAX_WARNING_COUNT)
        vector_push(image->warnings, WITH_ARGUMENTS(format, format_arguments(format, arguments)));
}

const char *image_keep_path(struct image *image, const char *path)
{
    size_t count = image->paths.count;
    if (count == 0 || strcmp(image->paths.items[count - 1], path) != 0)
        vector_push(image->paths, must(strdup(path)));
    return image->paths.items[image->paths.count - 1];
}

/* The region that holds the address, else the next one, else NULL. */
static struct region *region_from(struct image *image, uint64_t address)
{
    struct region *last = image->last_region;
    if (last && address >= last->start && address < last->end)
        return last;
    size_t index = vector_count_up_to(image->regions, address);
    if (index > 0 && address < image->regions.items[index - 1].end)
        return image->last_region = &image->regions.items[index - 1];
    return index < image->regions.count ? &image->regions.items[index] : NULL;
}

struct region *image_region_at(struct image *image, uint64_t address)
{
    struct region *region = region_from(image, address);
    return region && region->start <= address ? region : NULL;
}

const uint8_t *image_bytes(struct image *image, uint64_t address, uint64_t bytes)
{
    struct region *region = image_region_at(image, address);
    if (!region || !fits_within(address, bytes, region->end))
        return NULL;
    uint64_t offset = address - region->start;
    if (region->data && !region->copied_pages && offset + bytes <= region->data_bytes)
        return region->data + offset;
    return image->fetch(image, region, address, bytes);
}

uint64_t image_number(struct image *image, uint64_t address, size_t bytes)
{
    const uint8_t *data = image_bytes(image, address, bytes);
    if (!data)
        return 0;
    return bytes == WORD_BYTES ? load_word(data) : load_number(data, bytes);
}

bool image_string(struct image *image, uint64_t address, char *buffer, size_t capacity)
{
    size_t length = 0;
    while (length < capacity - 1) {
        uint64_t at = address + length;
        size_t bytes = MIN(capacity - 1 - length, IMAGE_PAGE_BYTES - at % IMAGE_PAGE_BYTES);
        const uint8_t *data = image_bytes(image, at, bytes);
        if (!data)
            break;
        if (memccpy(buffer + length, data, '\0', bytes))
            return true;
        length += bytes;
    }
    buffer[length] = '\0';
    return false;
}

/* Narrows a range of offsets into a live region to its first run of copied pages. */
static struct range first_copied_run(const struct region *region, struct range offsets)
{
    const uint8_t *pages = region->copied_pages;
    const uint8_t *end = pages + howmany(offsets.end, IMAGE_PAGE_BYTES);
    const uint8_t *first = pages + offsets.start / IMAGE_PAGE_BYTES;
    if (!(first = memchr(first, true, (size_t)(end - first))))
        return (struct range){offsets.end, offsets.end};
    const uint8_t *gap = memchr(first, false, (size_t)(end - first));
    return (struct range){MAX(offsets.start, (uint64_t)(first - pages) * IMAGE_PAGE_BYTES),
                          gap ? (uint64_t)(gap - pages) * IMAGE_PAGE_BYTES : offsets.end};
}

/* The same for a region that has no flags, as only its runs hold anything. */
static struct range first_captured_run(const struct image *image, const struct region *region,
                                       struct range offsets)
{
    const struct run *runs = image->runs.all.items;
    uint64_t start = region->start + offsets.start, end = region->start + offsets.end;
    size_t index = vector_count_up_to(image->runs.all, start);
    index -= index > 0 && start < runs[index - 1].end;
    if (index == image->runs.all.count || runs[index].start >= end)
        return (struct range){offsets.end, offsets.end};
    return (struct range){MAX(start, runs[index].start) - region->start,
                          MIN(end, runs[index].end) - region->start};
}

/* The same for a core, in which the kernel leaves holes for pages that were never touched. */
static struct range first_stored_run(const struct image *image, const struct region *region,
                                     struct range offsets)
{
    off_t base = region->data - image->file;
    off_t data = lseek(image->fd, base + (off_t)offsets.start, SEEK_DATA);
    if (data < 0)
        return errno == ENXIO ? (struct range){offsets.end, offsets.end} : offsets;
    off_t hole = lseek(image->fd, data, SEEK_HOLE);
    if (base % WORD_BYTES != 0 || hole <= data)
        return offsets;
    return (struct range){MIN((uint64_t)(data - base), offsets.end),
                          MIN((uint64_t)(hole - base), offsets.end)};
}

bool image_next_piece(struct image *image, struct range *rest, struct piece *piece)
{
    while (rest->start < rest->end) {
        struct region *region = region_from(image, rest->start);
        if (!region || region->start >= rest->end)
            break;
        uint64_t start = MAX(rest->start, region->start);
        uint64_t end = MIN(rest->end, region->end);
        if (image->live_thread_id && !image->is_captured)
            image->fetch(image, region, start, end - start);

        struct range offsets = {start - region->start,
                                MIN(end - region->start, region->data_bytes)};
        if (offsets.start < offsets.end && region->copied_pages)
            offsets = first_copied_run(region, offsets);
        else if (offsets.start + IMAGE_PAGE_BYTES < offsets.end && image->is_captured)
            offsets = first_captured_run(image, region, offsets);
        else if (offsets.start + MIN_SPARSE_BYTES <= offsets.end && image->fd >= 0)
            offsets = first_stored_run(image, region, offsets);
        if (offsets.start < offsets.end) {
            *piece = (struct piece){region->start + offsets.start, offsets.end - offsets.start,
                                    region->data + offsets.start};
            rest->start = region->start + offsets.end;
            return true;
        }
        rest->start = end;
    }
    return false;
}

void image_drop_pages(struct image *image)
{
    if (image->fd < 0)
        return;
    if (image->file)
        madvise(image->file, image->file_bytes, MADV_DONTNEED);
    vector_for_each(run, image->runs.all)
        if (run->mapped)
            madvise(run->mapped, run->end - run->start, MADV_DONTNEED);
}
