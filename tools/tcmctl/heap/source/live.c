#include "tools/tcmctl/heap/source/live.h"

#include "common/proc.h"
#include "tools/tcmctl/heap/source/copy.h"
#include "tools/tcmctl/heap/source/module.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>

struct stop {
    freeze_work_fn *work;
    void *context;
};

size_t live_read(struct image *image, const struct region *region, uint64_t address,
                 uint8_t *buffer, size_t bytes)
{
    (void)region;
    struct iovec local = {buffer, bytes}, remote = {(void *)address, bytes};
    ssize_t count = process_vm_readv((pid_t)image->live_thread_id, &local, 1, &remote, 1, 0);
    return (size_t)MAX(count, 0);
}

static const uint8_t *fetch(struct image *image, struct region *region, uint64_t address,
                            uint64_t bytes)
{
    return copy_fetch(image, region, address, bytes, live_read);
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
    copy_forget(image);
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
    image->kind = IMAGE_PROCESS;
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
    uint8_t byte;
    if (live_read(image, NULL, 0, &byte, 1) == 0 && errno != EFAULT && errno != ESRCH)
        return image_fail_to_read(image, errno);
    return read_regions(image);
}

static int work_on_fresh_regions(struct image *image, void *context)
{
    const struct stop *stop = context;
    int error = read_regions(image);
    return error < 0 ? error : stop->work(image, stop->context);
}

int live_read_stopped(struct image *image, freeze_work_fn *work, void *context)
{
    return freeze_during(image, work_on_fresh_regions, &(struct stop){work, context});
}

void live_close(struct image *image)
{
    copy_forget(image);
    module_free_all(image);
    image_free(image);
}
