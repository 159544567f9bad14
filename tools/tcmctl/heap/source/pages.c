#include "tools/tcmctl/heap/source/pages.h"

#include "common/proc.h"
#include "proto/units.h"

#include <fcntl.h>
#include <sys/ioctl.h>

enum {
    STEP_PAGES = 512,
    STEP_BYTES = STEP_PAGES * IMAGE_PAGE_BYTES,
    MIN_VAST_BYTES = GIB,
};

/* Bits of an entry of /proc/PID/pagemap. */
#define ENTRY_IS_PRESENT (1ULL << 63)
#define ENTRY_IS_SWAPPED (1ULL << 62)
#define ENTRY_IS_SHARED (1ULL << 61)

/* The kernel's PAGEMAP_SCAN, which older headers lack. */
struct scan_request {
    uint64_t bytes, flags, start, end, walk_end, found, found_capacity, max_pages;
    uint64_t inverted, all_of, any_of, reported;
};

struct scan_result {
    uint64_t start, end, categories;
};

#define SCAN_PAGES _IOWR('f', 16, struct scan_request)
enum {
    CATEGORY_FILE = 1 << 2,
    CATEGORY_PRESENT = 1 << 3,
    CATEGORY_SWAPPED = 1 << 4,
    CATEGORY_ZERO = 1 << 5,
};

static void add_run(struct runs *runs, const struct region *region, uint64_t start, uint64_t end)
{
    size_t count = runs->all.count;
    if (count > 0 && runs->all.items[count - 1].end == start && start > region->start)
        runs->all.items[count - 1].end = end;
    else
        vector_push(runs->all, (struct run){.start = start, .end = end});
}

/* False if the kernel cannot. */
static bool list_by_scan(int fd, const struct region *region, struct runs *runs)
{
    struct scan_result found[STEP_PAGES];
    uint64_t unwanted = region->is_shared ? 0 : CATEGORY_FILE | CATEGORY_ZERO;
    struct scan_request request = {
        .bytes = sizeof request,
        .end = region->end,
        .walk_end = region->start,
        .found = (uintptr_t)found,
        .found_capacity = ARRAY_LENGTH(found),
        .inverted = unwanted,
        .all_of = unwanted,
        .any_of = CATEGORY_PRESENT | CATEGORY_SWAPPED,
        .reported = CATEGORY_PRESENT,
    };
    do {
        request.start = request.walk_end;
        int count = ioctl(fd, SCAN_PAGES, &request);
        if (count < 0)
            return false;
        for (int i = 0; i < count; i++)
            add_run(runs, region, found[i].start, found[i].end);
        /* Some kernels report a place short of the last run. */
        request.walk_end = MAX(request.walk_end, count ? found[count - 1].end : 0);
    } while (request.walk_end < region->end);
    return true;
}

/* Returns how many pages it added. Where there is no page map, any writable page may be written. */
static uint64_t list_by_entries(int fd, const struct region *region, struct range range,
                                struct runs *runs)
{
    uint64_t added_count = 0;
    for (uint64_t start = range.start; start < range.end; start += STEP_BYTES) {
        uint64_t entries[STEP_PAGES];
        size_t count = MIN(STEP_PAGES, (range.end - start) / IMAGE_PAGE_BYTES);
        bool is_known = pread(fd, entries, count * sizeof *entries,
                              (off_t)(start / IMAGE_PAGE_BYTES * sizeof *entries)) > 0;
        for (size_t i = 0; i < count; i++) {
            if (is_known ? !(entries[i] & (ENTRY_IS_PRESENT | ENTRY_IS_SWAPPED)) ||
                               (!region->is_shared && entries[i] & ENTRY_IS_SHARED)
                         : !region->is_writable)
                continue;
            add_run(runs, region, start + i * IMAGE_PAGE_BYTES, start + (i + 1) * IMAGE_PAGE_BYTES);
            added_count++;
        }
    }
    return added_count;
}

static bool is_vast(const struct region *region)
{
    return region->is_writable && !region->is_shared &&
           region->end - region->start >= MIN_VAST_BYTES;
}

void pages_open(struct pages *pages, const struct image *image)
{
    *pages = (struct pages){.thread_id = image->live_thread_id,
                            .fd = proc_open(image->live_thread_id, "pagemap", O_RDONLY)};
    struct runs runs = {0};
    if (pages->fd < 0 || list_by_scan(pages->fd, &(struct region){0}, &runs))
        return;
    vector_for_each(region, image->regions)
        for (uint64_t start = region->start; is_vast(region) && start < region->end;
             start += STEP_BYTES) {
            struct range step = {start, MIN(start + STEP_BYTES, region->end)};
            runs.all.count = 0;
            if (list_by_entries(pages->fd, region, step, &runs) > 0)
                vector_push(pages->surveyed, step);
        }
    free(runs.all.items);
}

void pages_close(struct pages *pages)
{
    cleanup_close(&pages->fd);
    free(pages->surveyed.items);
    word_map_free(&pages->private_counts);
}

static void read_private_counts(struct pages *pages)
{
    int fd = proc_open(pages->thread_id, "smaps", O_RDONLY);
    CLEANUP(cleanup_fclose) FILE *file = fd < 0 ? NULL : must(fdopen(fd, "r"));
    CLEANUP(cleanup_free) char *line = NULL;
    uint64_t *count = word_map_at(&pages->private_counts, 0);
    for (size_t capacity = 0; file && getline(&line, &capacity, file) > 0;) {
        char *end;
        uint64_t start = strtoull(line, &end, 16);
        if (*end == '-')
            *(count = word_map_at(&pages->private_counts, start)) = 1;
        else
            *count += (proc_number(line, "Anonymous:") + proc_number(line, "Swap:")) * KIB /
                      IMAGE_PAGE_BYTES;
    }
}

/* The survey still holds if its steps have as many pages as the whole mapping has now. */
static bool list_by_survey(struct pages *pages, const struct region *region, struct runs *runs)
{
    if (pages->private_counts.count == 0)
        read_private_counts(pages);
    uint64_t count = 0;
    vector_for_each(step, pages->surveyed)
        count += list_by_entries(
            pages->fd, region,
            (struct range){MAX(step->start, region->start), MIN(step->end, region->end)}, runs);
    return count + 1 == word_map_get(&pages->private_counts, region->start);
}

void pages_list(struct pages *pages, const struct region *region, struct runs *runs)
{
    size_t count_before = runs->all.count;
    if (list_by_scan(pages->fd, region, runs))
        return;
    runs->all.count = count_before;
    if (is_vast(region) && list_by_survey(pages, region, runs))
        return;
    runs->all.count = count_before;
    list_by_entries(pages->fd, region, (struct range){region->start, region->end}, runs);
}
