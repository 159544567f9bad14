#include "tools/tcmctl/heap/source/live.h"

#include "common/proc.h"
#include "proto/units.h"
#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/source/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>

enum {
    /* A huge page. Each copy has the same place in one as its original. */
    STEP_BYTES = 2 * MIB,
    STEP_PAGES = STEP_BYTES / IMAGE_PAGE_BYTES,
    SMALL_COPY_BYTES = 64 * MIB,
};

/* Bits of an entry of /proc/PID/pagemap. */
#define PAGE_IS_PRESENT (1ULL << 63)
#define PAGE_IS_SWAPPED (1ULL << 62)
#define PAGE_IS_SHARED (1ULL << 61)

struct stop {
    freeze_work_fn *work;
    void *context;
};

struct capture {
    int page_map_fd;
    uint64_t file_offset; /* in the scratch file, of the region being copied */
    uint8_t *buffer;      /* on the way to that file */
    /* Memory faulted in before the stop, and moved to where it is needed during it. */
    uint8_t *stock;
    size_t stock_bytes;
};

/* Zeros at `phase` bytes past a multiple of STEP_BYTES, or NULL. */
static uint8_t *map_zeros(size_t bytes, uint64_t phase)
{
    uint8_t *padded = mmap(NULL, bytes + STEP_BYTES, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (padded == MAP_FAILED)
        return NULL;
    size_t lead_bytes = (phase - (uintptr_t)padded) % STEP_BYTES;
    munmap(padded, lead_bytes);
    munmap(padded + lead_bytes + bytes, STEP_BYTES - lead_bytes);
    return padded + lead_bytes;
}

static bool make_room_for_copy(struct region *region)
{
    uint64_t bytes = region->end - region->start;
    if (!region->data && (region->data = map_zeros(bytes, region->start))) {
        region->data_bytes = bytes;
        region->copied_pages = must(calloc(bytes / IMAGE_PAGE_BYTES, 1));
    }
    return region->data != NULL;
}

/* Returns how many bytes it read. */
static size_t read_memory(const struct image *image, uint64_t address, void *buffer, size_t bytes)
{
    struct iovec local = {buffer, bytes}, remote = {(void *)address, bytes};
    ssize_t count = process_vm_readv((pid_t)image->live_thread_id, &local, 1, &remote, 1, 0);
    return (size_t)MAX(count, 0);
}

static const uint8_t *fetch(struct image *image, struct region *region, uint64_t address,
                            uint64_t bytes)
{
    if (!make_room_for_copy(region))
        return NULL;
    uint64_t offset = address - region->start;
    /* Such pages, if they were not captured, had never been touched. */
    if (image->is_captured && !region->path)
        return region->data + offset;

    size_t end = howmany(offset + bytes, IMAGE_PAGE_BYTES);
    for (size_t page = offset / IMAGE_PAGE_BYTES; page < end; page++) {
        if (region->copied_pages[page])
            continue;
        const uint8_t *copied = memchr(region->copied_pages + page, true, end - page);
        size_t count = (copied ? (size_t)(copied - region->copied_pages) : end) - page;
        uint64_t at = page * IMAGE_PAGE_BYTES;
        count =
            read_memory(image, region->start + at, region->data + at, count * IMAGE_PAGE_BYTES) /
            IMAGE_PAGE_BYTES;
        if (count == 0)
            return NULL;
        memset(region->copied_pages + page, true, count);
    }
    return region->data + offset;
}

static void forget_regions(struct image *image)
{
    vector_for_each(region, image->regions) {
        if (region->data)
            munmap(region->data, region->data_bytes);
        free(region->copied_pages);
    }
    image->regions.count = 0;
    image->held_bytes = 0;
    image->last_region = NULL;
}

/* start-end permissions offset device inode path */
static void add_region(struct image *image, char *line)
{
    struct region region = {.start = strtoull(line, &line, 16)};
    region.end = strtoull(line + 1, &line, 16);
    size_t count = image->regions.count;
    if (strlen(line) < sizeof " rwxp" || region.end > INT64_MAX ||
        (count > 0 && region.start < image->regions.items[count - 1].end))
        return;
    region.is_writable = line[2] == 'w';
    region.is_executable = line[3] == 'x';
    region.is_shared = line[4] == 's';
    region.path_offset = strtoull(line + 5, &line, 16);
    line[strcspn(line, "\n")] = '\0';
    const char *name = line + strcspn(line, "/[");
    if (*name == '/')
        region.path = image_keep_path(image, name);
    else if (strcmp(name, "[stack]") == 0)
        image->main_stack = region.start;
    image->held_bytes += region.end - region.start;
    vector_push(image->regions, region);
}

static int read_regions(struct image *image)
{
    forget_regions(image);
    int fd = proc_open(image->live_thread_id, "maps", O_RDONLY);
    if (fd < 0)
        return image_fail_to_read(image, errno);
    CLEANUP(cleanup_fclose) FILE *maps = must(fdopen(fd, "r"));
    CLEANUP(cleanup_free) char *line = NULL;
    for (size_t capacity = 0; getline(&line, &capacity, maps) > 0;)
        add_region(image, line);
    return 0;
}

int live_open(struct image *image, uint32_t pid)
{
    image->title = format_string("process %u", pid);
    image->fetch = fetch;
    image->pid = image->live_thread_id = pid;
    image->uid = (uint32_t)proc_status_number(pid, "Uid:");
    proc_status_text(pid, "Name:", image->name, sizeof image->name);
#ifndef __x86_64__
    return image_fail(image, "only an x86-64 process can be read from outside");
#endif

    /* The main thread may have ended, and others run on. */
    size_t count;
    CLEANUP(cleanup_free) uint32_t *ids = proc_thread_ids(pid, &count);
    for (size_t i = 0; proc_thread_has_ended(image->live_thread_id); i++) {
        if (i == count)
            return image_fail_to_read(image, ESRCH);
        image->live_thread_id = ids[i];
    }
    char byte;
    if (read_memory(image, 0, &byte, 1) == 0 && errno != EFAULT && errno != ESRCH)
        return image_fail_to_read(image, errno);
    return read_regions(image);
}

static int work_on_fresh_regions(struct image *image, void *context)
{
    const struct stop *stop = context;
    int error = read_regions(image);
    return error < 0 ? error : stop->work(image, stop->context);
}

int live_read_stopped(struct image *image, freeze_work_fn *work, void *context,
                      uint64_t *stopped_ms)
{
    return freeze_during(image, work_on_fresh_regions, &(struct stop){work, context}, stopped_ms);
}

static int prepare_region(struct image *image, struct capture *capture, struct region *region)
{
    if (region->is_written)
        return 0;
    region->is_written = true;
    if (!make_room_for_copy(region))
        return image_fail(image, "no address space for a copy of %s; raise 'ulimit -v' and '-d'",
                          image->title);
    if (image->fd < 0)
        return 0;
    capture->file_offset = (uint64_t)lseek(image->fd, 0, SEEK_END);
    if (ftruncate(image->fd, (off_t)(capture->file_offset + region->data_bytes)) < 0 ||
        mmap(region->data, region->data_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
             image->fd, (off_t)capture->file_offset) == MAP_FAILED)
        return image_fail(image, "cannot map a temporary copy of %s: %s; give another --scratch",
                          image->title, strerror(errno));
    return 0;
}

/* Copies pages that lie within one step. */
static int copy_run(struct image *image, struct capture *capture, struct region *region,
                    uint64_t address, size_t bytes)
{
    int error = prepare_region(image, capture, region);
    if (error < 0)
        return error;
    uint64_t offset = address - region->start;
    uint8_t *copy = image->fd < 0 ? region->data + offset : capture->buffer;
    size_t copied_bytes = read_memory(image, address, copy, bytes);
    /* The process has made these pages unreadable, which this file disregards. */
    if (copied_bytes < bytes) {
        CLEANUP(cleanup_close) int memory_fd = proc_open(image->live_thread_id, "mem", O_RDONLY);
        ssize_t count = pread(memory_fd, copy, bytes, (off_t)address);
        copied_bytes = (size_t)MAX(count, 0);
    }
    if (copied_bytes < bytes && proc_thread_has_ended(image->live_thread_id))
        return image_fail(image, "%s was killed while it was being read", image->title);
    memset(region->copied_pages + offset / IMAGE_PAGE_BYTES, true, copied_bytes / IMAGE_PAGE_BYTES);
    return image->fd < 0
               ? 0
               : scratch_write(image, image->fd, capture->file_offset + offset, copy, copied_bytes);
}

static int copy_step(struct image *image, struct capture *capture, struct region *region,
                     uint64_t start, size_t page_count)
{
    uint64_t entries[STEP_PAGES];
    size_t entry_bytes = page_count * sizeof *entries;
    bool is_known = pread(capture->page_map_fd, entries, entry_bytes,
                          (off_t)(start / IMAGE_PAGE_BYTES * sizeof *entries)) > 0;
    bool is_written[STEP_PAGES + 1] = {false};
    size_t written_count = 0;
    for (size_t i = 0; i < page_count; i++)
        written_count += is_written[i] =
            is_known ? entries[i] & (PAGE_IS_PRESENT | PAGE_IS_SWAPPED) &&
                           (region->is_shared || !(entries[i] & PAGE_IS_SHARED))
                     : region->is_writable;

    int error = written_count ? prepare_region(image, capture, region) : 0;
    if (error == 0 && page_count == STEP_PAGES && written_count >= STEP_PAGES / 2 &&
        capture->stock_bytes > 0) {
        capture->stock_bytes -= STEP_BYTES;
        mremap(capture->stock + capture->stock_bytes, STEP_BYTES, STEP_BYTES,
               MREMAP_MAYMOVE | MREMAP_FIXED, region->data + (start - region->start));
    }
    for (size_t first = 0, end; error == 0 && first < page_count; first = end + 1) {
        for (end = first; is_written[end];)
            end++;
        if (end > first)
            error = copy_run(image, capture, region, start + first * IMAGE_PAGE_BYTES,
                             (end - first) * IMAGE_PAGE_BYTES);
    }
    return error;
}

/* As in a core dump, shared files are left out, and shared anonymous memory is not. So are vast
 * reservations, which would take long to find empty. */
static bool is_worth_copying(const struct region *region)
{
    if (region->is_shared)
        return region->is_writable && (!region->path || strstr(region->path, " (deleted)"));
    return region->is_writable || region->end - region->start < 256 * MIB;
}

static int copy_all(struct image *image, void *context)
{
    struct capture *capture = context;
    CLEANUP(cleanup_close) int page_map_fd = proc_open(image->live_thread_id, "pagemap", O_RDONLY);
    capture->page_map_fd = page_map_fd;
    vector_for_each(region, image->regions) {
        uint64_t start = is_worth_copying(region) ? region->start : region->end;
        for (uint64_t end; start < region->end; start = end) {
            end = MIN(region->end, round_up(start + 1, STEP_BYTES));
            int error = copy_step(image, capture, region, start, (end - start) / IMAGE_PAGE_BYTES);
            if (error < 0)
                return error;
        }
    }
    image->is_captured = true;
    return 0;
}

static void lay_in_stock(struct capture *capture, size_t bytes)
{
    bytes -= bytes % STEP_BYTES;
    if (bytes == 0 || !(capture->stock = map_zeros(bytes, 0)))
        return;
    capture->stock_bytes = bytes;
    madvise(capture->stock, bytes, MADV_HUGEPAGE);
    for (size_t offset = 0; offset < bytes; offset += IMAGE_PAGE_BYTES) {
        capture->stock[offset] = 0;
        if (offset % STEP_BYTES == 0)
            progress_show("Making room for a copy", offset, bytes);
    }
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

int live_capture(struct image *image, const char *scratch_directory, uint64_t *stopped_ms)
{
    uint64_t bytes = KIB * (proc_status_number(image->live_thread_id, "RssAnon:") +
                            proc_status_number(image->live_thread_id, "VmSwap:"));
    CLEANUP(cleanup_free) uint8_t *buffer = array_new(STEP_BYTES, 1);
    struct capture capture = {.buffer = buffer};
    /* A file's pages can be reclaimed, so it is the safer place beside a swollen process. But once
     * about a tenth of memory is dirty, writes wait for the disk, and the stop would too. */
    uint64_t available_bytes = room_bytes();
    bool may_use_memory = !scratch_directory && bytes <= available_bytes / 3;
    if (!may_use_memory || (bytes > SMALL_COPY_BYTES && bytes < available_bytes / 10))
        image->fd = scratch_open(image, scratch_directory, may_use_memory ? bytes : 0);
    if (image->fd < 0 && !may_use_memory)
        return image->fd;
    if (image->fd < 0)
        lay_in_stock(&capture, bytes);

    int error = live_read_stopped(image, copy_all, &capture, stopped_ms);
    if (capture.stock_bytes > 0)
        munmap(capture.stock, capture.stock_bytes);
    module_find_all(image);
    return error;
}

void live_close(struct image *image)
{
    forget_regions(image);
    module_free_all(image);
    image_free(image);
}
