#include "tools/tcmctl/heap/source/copy.h"

#include <errno.h>
#include <sys/mman.h>

enum {
    /* Each takes two of the 65,530 mappings that a process may have. */
    MAX_MAPPED_RUN_COUNT = 8192
};

static uint8_t *map_zeros(size_t bytes)
{
    void *zeros = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return zeros == MAP_FAILED ? NULL : zeros;
}

static bool make_room(const struct image *image, struct region *region)
{
    uint64_t bytes = region->end - region->start;
    if (region->data || !(region->data = map_zeros(bytes)))
        return region->data != NULL;
    region->data_bytes = bytes;
    /* An anonymous page that was not captured had never been written, and needs no flag. */
    if (!image->is_captured || region->path || region->is_shared)
        region->copied_pages = must(map_zeros(bytes / IMAGE_PAGE_BYTES));
    return true;
}

const uint8_t *copy_fetch(struct image *image, struct region *region, uint64_t address,
                          uint64_t bytes, copy_read_fn *read)
{
    if (!make_room(image, region))
        return NULL;
    uint64_t offset = address - region->start;
    size_t end = region->copied_pages ? howmany(offset + bytes, IMAGE_PAGE_BYTES) : 0;
    for (size_t page = offset / IMAGE_PAGE_BYTES; page < end; page++) {
        if (region->copied_pages[page])
            continue;
        const uint8_t *copied = memchr(region->copied_pages + page, true, end - page);
        size_t count = (copied ? (size_t)(copied - region->copied_pages) : end) - page;
        uint64_t at = page * IMAGE_PAGE_BYTES;
        count =
            read(image, region, region->start + at, region->data + at, count * IMAGE_PAGE_BYTES) /
            IMAGE_PAGE_BYTES;
        if (count == 0)
            return NULL;
        memset(region->copied_pages + page, true, count);
    }
    return region->data + offset;
}

static uint64_t least_mapped_bytes(const struct image *image)
{
    for (uint64_t bytes = IMAGE_PAGE_BYTES;; bytes *= 2) {
        size_t count = 0;
        vector_for_each(run, image->runs.all)
            count += run->end - run->start >= bytes;
        if (count <= MAX_MAPPED_RUN_COUNT)
            return bytes;
    }
}

static bool attach(struct image *image, struct run *run, bool should_map)
{
    struct region *region = image_region_at(image, run->start);
    if (!make_room(image, region))
        return false;
    uint64_t offset = run->start - region->start, bytes = run->end - run->start;
    if (region->copied_pages)
        memset(region->copied_pages + offset / IMAGE_PAGE_BYTES, true, bytes / IMAGE_PAGE_BYTES);
    if (!should_map)
        return pread(image->fd, region->data + offset, bytes, (off_t)run->offset) == (ssize_t)bytes;
    run->mapped = region->data + offset;
    return mmap(run->mapped, bytes, PROT_READ, MAP_SHARED | MAP_FIXED, image->fd,
                (off_t)run->offset) != MAP_FAILED;
}

int copy_attach_runs(struct image *image)
{
    image->is_captured = true;
    uint64_t least_bytes = least_mapped_bytes(image);
    vector_for_each(run, image->runs.all)
        if (!attach(image, run, run->end - run->start >= least_bytes))
            return image_fail(image, "cannot map a copy of %s: %s; raise 'ulimit -v' and '-d'",
                              image->title, strerror(errno));
    return 0;
}

void copy_forget(struct image *image)
{
    vector_for_each(region, image->regions) {
        if (region->data)
            munmap(region->data, region->data_bytes);
        if (region->copied_pages)
            munmap(region->copied_pages, region->data_bytes / IMAGE_PAGE_BYTES);
    }
    image->regions.count = 0;
    image->held_bytes = 0;
    image->last_region = NULL;
}
