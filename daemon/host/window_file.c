#include "daemon/host/window_file.h"

#include "common/basics.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#define REWRITTEN "it was rewritten while it was read"
enum {
    NEEDED_SEALS = F_SEAL_SHRINK | F_SEAL_GROW,
    READ_TRIES = 32,
    MAX_UNSETTLED_COUNT = 3,
    MAX_WRITE_MS = 3000,
};

static const char *check_file(int fd)
{
    /* The seals first: only a memfd has any, and asking another file system for a status may block.
     */
    int seals = fcntl(fd, F_GET_SEALS);
    struct statfs system;
    struct stat status;
    if (seals < 0 || fstatfs(fd, &system) < 0 || system.f_type != TMPFS_MAGIC ||
        fstat(fd, &status) < 0)
        return "it is not a plain memfd";
    if ((seals & NEEDED_SEALS) != NEEDED_SEALS)
        return "it is not sealed against shrinking and growing";
    if (status.st_size < WINDOW_BYTES)
        return "it is truncated";
    return status.st_size > WINDOW_MAX_BYTES ? "it is over the size limit" : NULL;
}

static bool is_locked_by_another(int fd)
{
    struct flock lock = {.l_type = F_WRLCK};
    return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

/* A lock on the process's own open file lasts as long as its mapping does, so it shows an exec too,
 * which a pidfd would not. We test it through a second open file. */
const char *window_file_claim(int *fd)
{
    CLEANUP(cleanup_close) int theirs = take_fd(fd);
    const char *fault = check_file(theirs);
    if (fault)
        return fault;
    if ((fcntl(theirs, F_GETFL) & O_ACCMODE) != O_RDWR)
        return "it is not open for writing";
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", theirs);
    *fd = open(path, O_RDWR | O_CLOEXEC | O_NONBLOCK);
    if (*fd < 0)
        return "it cannot be opened";
    /* Or one process would get the orders that are meant for another. */
    if (is_locked_by_another(*fd))
        return "it has been offered before";
    return fcntl(theirs, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK}) < 0
               ? "it cannot be locked"
               : NULL;
}

const char *window_file_open(struct window_file *file, int fd)
{
    *file = (struct window_file){.fd = fd};
    const char *fault = check_file(fd);
    if (fault)
        return fault;
    void *mapping = mmap(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (mapping == MAP_FAILED)
        return "it cannot be mapped for writing";
    file->mapping = mapping;

    struct window_header *header = &file->header;
    window_copy(header, &file->mapping->header, sizeof *header);
    if (header->magic != WINDOW_MAGIC)
        return "it does not begin as a window does";
    if (header->oldest_reader > WINDOW_VERSION)
        return "its format is too new; upgrade tcmd";
    bool is_sound = header->stat_count <= WINDOW_MAX_STATS &&
                    header->tunable_count <= WINDOW_MAX_TUNABLES &&
                    memchr(header->release, '\0', sizeof header->release);
    return is_sound ? NULL : "its header is damaged";
}

void window_file_close(struct window_file *file)
{
    if (file->mapping)
        munmap(file->mapping, WINDOW_BYTES);
    cleanup_close(&file->fd);
}

bool window_file_is_in_use(const struct window_file *file)
{
    return is_locked_by_another(file->fd);
}

void window_file_attend(struct window_file *file, uint64_t unix_ms)
{
    atomic_store_explicit(&file->mapping->attended_ms, (int64_t)unix_ms, memory_order_relaxed);
}

const char *window_file_read_figures(const struct window_file *file, struct window_figures *figures)
{
    window_copy(figures, &file->mapping->figures,
                offsetof(struct window_figures, stats) +
                    file->header.stat_count * sizeof *figures->stats);
    struct window_header header;
    window_copy(&header, &file->mapping->header, sizeof header);
    return memcmp(&header, &file->header, sizeof header) != 0 ? "its header was rewritten" : NULL;
}

void window_file_read_details(const struct window_file *file, struct window_details *details)
{
    window_copy(details, &file->mapping->details, sizeof *details);
}

void window_file_read_life(const struct window_file *file, struct window_life *life)
{
    window_copy(life, &file->mapping->life, sizeof *life);
}

struct window_life window_file_peek(int fd)
{
    struct window_life life;
    bool is_read = fcntl(fd, F_GET_SEALS) >= 0 &&
                   pread(fd, &life, sizeof life, offsetof(struct window, life)) == sizeof life;
    return is_read ? life : (struct window_life){0};
}

uint64_t window_file_revision(const struct window_file *file)
{
    return file->mapping->settings_sequence + file->mapping->orders_sequence;
}

static bool is_sound(const struct window_tunable *tunable)
{
    size_t length = strnlen(tunable->name, sizeof tunable->name);
    return length > 0 && length < sizeof tunable->name &&
           strspn(tunable->name, "abcdefghijklmnopqrstuvwxyz0123456789_") == length &&
           tunable->source_mask > 0 && tunable->source_mask < 1U << WINDOW_MAX_SOURCES;
}

/* A write may be interrupted, but not for ever. A process that was only stopped in the middle of
 * one offers a new window when it goes on. */
static bool is_overdue(struct window_file *file)
{
    uint64_t now_ms = monotonic_ms();
    if (!file->unreadable_since_ms)
        file->unreadable_since_ms = now_ms;
    return now_ms - file->unreadable_since_ms >= MAX_WRITE_MS;
}

/* libtcm writes settings seldom, and never without the sequence. */
static const char *copy_settings(struct window_file *file, struct window_reading *reading)
{
    const struct window *window = file->mapping;
    uint64_t first = window->settings_sequence, sequence = first, again_sequence;
    struct window_settings again;
    for (int tries = 0; !reading->is_whole && tries < READ_TRIES; tries++)
        reading->is_whole = window_read(&window->settings_sequence, &window->settings,
                                        &reading->settings, sizeof again, &sequence);
    if (reading->is_whole)
        file->unreadable_since_ms = 0;
    else if (is_overdue(file))
        return REWRITTEN;
    else if (sequence == first)
        return NULL;
    file->unsettled_count = reading->is_whole ? 0 : file->unsettled_count + 1;
    bool is_torn = reading->is_whole &&
                   window_read(&window->settings_sequence, &window->settings, &again, sizeof again,
                               &again_sequence) &&
                   again_sequence == sequence &&
                   memcmp(&again, &reading->settings, sizeof again) != 0;
    return is_torn || file->unsettled_count >= MAX_UNSETTLED_COUNT ? REWRITTEN : NULL;
}

const char *window_file_read_settings(struct window_file *file, struct window_reading *reading)
{
    reading->is_whole = false;
    const char *fault = copy_settings(file, reading);
    if (fault || !reading->is_whole)
        return fault;
    for (size_t i = 0; i < file->header.tunable_count; i++)
        if (!is_sound(&reading->settings.tunables[i]))
            return "its tunables are damaged";

    /* We are the only rightful writer, so an odd sequence is a killed tcmd's half-written orders.
     */
    bool has_orders =
        window_read(&file->mapping->orders_sequence, &file->mapping->orders, &reading->orders,
                    sizeof reading->orders, &reading->orders_sequence);
    if (!has_orders || reading->orders_sequence == reading->settings.obeyed_sequence)
        reading->orders = (struct window_orders){0};
    return NULL;
}

uint64_t window_file_write_orders(struct window_file *file, const struct window_orders *orders)
{
    uint64_t sequence = window_begin_write(&file->mapping->orders_sequence);
    window_copy(&file->mapping->orders, orders, sizeof *orders);
    file->mapping->orders_sequence = sequence;
    return sequence;
}
