#include "tools/tcmctl/heap/source/capture.h"

#include "common/proc.h"
#include "proto/units.h"
#include "tools/tcmctl/heap/source/copy.h"
#include "tools/tcmctl/heap/source/live.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/source/pages.h"
#include "tools/tcmctl/heap/source/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/uio.h>

enum {
    /* On its way to the file, a chunk stays in the CPU's cache. */
    CHUNK_BYTES = 256 * KIB,
    CHUNK_PAGES = CHUNK_BYTES / IMAGE_PAGE_BYTES,
    MAX_COPIER_COUNT = 4,
    MIN_BYTES_PER_COPIER = 16 * MIB,
    SMALL_COPY_BYTES = 64 * MIB,
    /* Shared memory beyond this is read after the stop: others write to it meanwhile anyway. */
    MAX_STOPPED_SHARED_BYTES = 16 * MIB,
    MAX_READ_ONLY_BYTES = 256 * MIB,
};

struct copying {
    struct image *image;
    struct pages pages;
    VECTOR(struct region *) late_regions;
    uint64_t packed_bytes;
    _Atomic uint64_t next_offset;
    _Atomic int error;
};

/* The process has made some pages unreadable, which this file disregards. What even it cannot read
 * counts as zeros. */
static int read_by_file(const struct image *image, uint8_t *buffer, const struct iovec pieces[],
                        size_t count)
{
    if (proc_thread_has_ended(image->live_thread_id))
        return -ESRCH;
    CLEANUP(cleanup_close) int fd = proc_open(image->live_thread_id, "mem", O_RDONLY);
    for (size_t i = 0; i < count; i++)
        for (size_t at = 0; at < pieces[i].iov_len;
             at += IMAGE_PAGE_BYTES, buffer += IMAGE_PAGE_BYTES)
            if (pread(fd, buffer, IMAGE_PAGE_BYTES, (off_t)((uintptr_t)pieces[i].iov_base + at)) <=
                0)
                memset(buffer, 0, IMAGE_PAGE_BYTES);
    return 0;
}

/* Copies the pages that belong at this offset of the file. `run` is one that does not lie beyond.
 */
static int copy_chunk(const struct copying *copying, const struct run **run, uint64_t offset,
                      uint8_t *buffer)
{
    struct iovec remote[CHUNK_PAGES],
        local = {buffer, MIN(CHUNK_BYTES, copying->packed_bytes - offset)};
    size_t count = 0;
    for (uint64_t at = offset, end = offset + local.iov_len; at < end;
         at += remote[count++].iov_len) {
        while ((*run)->offset + ((*run)->end - (*run)->start) <= at)
            ++*run;
        uint64_t start = (*run)->start + (at - (*run)->offset);
        remote[count] = (struct iovec){(void *)start, MIN((*run)->end - start, end - at)};
    }
    const struct image *image = copying->image;
    int error = process_vm_readv((pid_t)image->live_thread_id, &local, 1, remote, count, 0) ==
                        (ssize_t)local.iov_len
                    ? 0
                    : read_by_file(image, buffer, remote, count);
    return error ?: scratch_write(image->fd, offset, buffer, local.iov_len);
}

static void *copy_chunks(void *argument)
{
    struct copying *copying = argument;
    CLEANUP(cleanup_free) uint8_t *buffer = array_new(CHUNK_BYTES, 1);
    const struct run *run = copying->image->runs.all.items;
    for (uint64_t offset;
         copying->error == 0 &&
         (offset = atomic_fetch_add(&copying->next_offset, CHUNK_BYTES)) < copying->packed_bytes;) {
        int error = copy_chunk(copying, &run, offset, buffer);
        if (error < 0)
            copying->error = error;
    }
    return NULL;
}

/* The stopped process leaves its CPUs free. */
static void copy_in_parallel(struct copying *copying)
{
    cpu_set_t allowed;
    size_t cpu_count =
        sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (size_t)CPU_COUNT(&allowed) : 1;
    size_t wanted_count = MIN(copying->packed_bytes / MIN_BYTES_PER_COPIER, MAX_COPIER_COUNT);
    pthread_t helpers[MAX_COPIER_COUNT];
    size_t helper_count = 0;
    while (helper_count + 1 < MIN(wanted_count, cpu_count) &&
           pthread_create(&helpers[helper_count], NULL, copy_chunks, copying) == 0)
        helper_count++;
    copy_chunks(copying);
    while (helper_count > 0)
        pthread_join(helpers[--helper_count], NULL);
}

/* As in a core dump, shared files are left out, and shared anonymous memory is not. */
static bool is_worth_copying(const struct region *region)
{
    if (region->is_shared)
        return region->is_writable && (!region->path || strstr(region->path, " (deleted)"));
    return region->is_writable || region->end - region->start < MAX_READ_ONLY_BYTES;
}

static int copy_while_stopped(struct image *image, void *context)
{
    struct copying *copying = context;
    uint64_t shared_bytes = 0;
    vector_for_each(region, image->regions) {
        if (!is_worth_copying(region))
            continue;
        uint64_t bytes = region->is_shared ? region->end - region->start : 0;
        if (shared_bytes + bytes > MAX_STOPPED_SHARED_BYTES) {
            vector_push(copying->late_regions, region);
            continue;
        }
        shared_bytes += bytes;
        pages_list(&copying->pages, region, &image->runs);
    }
    vector_for_each(run, image->runs.all) {
        run->offset = copying->packed_bytes;
        copying->packed_bytes += run->end - run->start;
    }
    copy_in_parallel(copying);
    return 0;
}

static bool points_to_private_memory(struct image *image, const uint8_t *page)
{
    struct range all = {image->regions.items[0].start,
                        image->regions.items[image->regions.count - 1].end};
    for (size_t at = 0; at < IMAGE_PAGE_BYTES; at += WORD_BYTES) {
        uint64_t value = load_word(page + at);
        const struct region *region =
            range_contains(all, value) ? image_region_at(image, value) : NULL;
        if (region && !region->path && !region->is_shared)
            return true;
    }
    return false;
}

/* Shared memory matters as a root alone, so only the pages that may point into the heap are kept.
 */
static void copy_late(struct copying *copying, const struct region *region)
{
    struct image *image = copying->image;
    struct runs present = {0};
    pages_list(&copying->pages, region, &present);
    CLEANUP(cleanup_free) uint8_t *buffer = array_new(CHUNK_BYTES, 1);
    vector_for_each(run, present.all)
        for (uint64_t start = run->start; start < run->end && copying->error == 0;
             start += CHUNK_BYTES) {
            size_t bytes =
                live_read(image, region, start, buffer, MIN(CHUNK_BYTES, run->end - start));
            for (size_t at = 0; at < bytes && copying->error == 0; at += IMAGE_PAGE_BYTES) {
                if (!points_to_private_memory(image, buffer + at))
                    continue;
                copying->error =
                    scratch_write(image->fd, copying->packed_bytes, buffer + at, IMAGE_PAGE_BYTES);
                vector_push(image->runs.all, (struct run){start + at, start + at + IMAGE_PAGE_BYTES,
                                                          .offset = copying->packed_bytes});
                copying->packed_bytes += IMAGE_PAGE_BYTES;
            }
        }
    free(present.all.items);
}

/* What we can take without causing reclaim, on this host and in our own cgroup. */
static uint64_t room_bytes(void)
{
    char content[2 * PATH_MAX];
    proc_read(content, sizeof content, "/proc/meminfo");
    uint64_t bytes = proc_number(content, "MemAvailable:") * KIB;
    proc_read(content, sizeof content, "/proc/self/cgroup");
    CLEANUP(cleanup_free)
    char *group = format_string("/sys/fs/cgroup%s", proc_field(content, "0::") ?: "");
    for (char *end = strchrnul(group, '\n'); end >= group + strlen("/sys/fs/cgroup");
         end = strrchr(group, '/')) {
        *end = '\0';
        uint64_t max_bytes = proc_read_number(group, "memory.max", 0);
        uint64_t used_bytes = proc_read_number(group, "memory.current", 0);
        if (max_bytes > 0)
            bytes = MIN(bytes, max_bytes - MIN(max_bytes, used_bytes));
    }
    return bytes;
}

/* A file's pages can be reclaimed, so it is the safer place beside a swollen process. But once
 * about a tenth of memory is dirty, writes wait for the disk, and the stop would too. */
static int open_store(struct image *image, const char *directory)
{
    uint64_t bytes = KIB * (proc_status_number(image->live_thread_id, "RssAnon:") +
                            proc_status_number(image->live_thread_id, "VmSwap:"));
    uint64_t available_bytes = room_bytes();
    bool may_use_memory = !directory && bytes <= available_bytes / 3;
    bool stays_in_cache = bytes < available_bytes / 10;
    if (!may_use_memory || (bytes > SMALL_COPY_BYTES && stays_in_cache))
        image->fd = scratch_open(image, directory, bytes);
    bool is_in_memory = image->fd < 0 && may_use_memory;
    if (is_in_memory)
        image->fd = scratch_open_in_memory(image);
    if (image->fd >= 0 && (is_in_memory || stays_in_cache))
        scratch_prepare(image->fd, bytes);
    return MIN(image->fd, 0);
}

static int copy_all(struct copying *copying)
{
    struct image *image = copying->image;
    int error = live_read_stopped(image, copy_while_stopped, copying);
    if (error < 0)
        return error;
    vector_for_each(region, copying->late_regions)
        copy_late(copying, *region);
    if (copying->error == -ESRCH)
        return image_fail(image, "%s was killed while it was being read", image->title);
    if (copying->error == 0 && ftruncate(image->fd, (off_t)copying->packed_bytes) < 0)
        copying->error = -errno;
    return copying->error < 0 ? scratch_fail(image, copying->error) : 0;
}

int capture_process(struct image *image, const char *scratch_directory)
{
    int error = open_store(image, scratch_directory);
    if (error < 0)
        return error;
    struct copying copying = {.image = image};
    pages_open(&copying.pages, image);
    error = copy_all(&copying);
    pages_close(&copying.pages);
    free(copying.late_regions.items);
    if (error < 0)
        return error;

    image->capture_warning_count = image->warnings.count;
    vector_sort_by_key(image->runs.all);
    vector_for_each(run, image->runs.all)
        image_region_at(image, run->start)->is_written = true;
    if ((error = copy_attach_runs(image)) == 0)
        module_find_all(image);
    return error;
}
