/* An image is a process seen from outside: its memory and its threads, from a core dump
 * (core_file.h), a snapshot (snapshot.h) or the kernel (live.h). Everything above reads through it
 * alone.
 *
 * Its contents are untrusted. No read can fail badly: what is not there reads as NULL or 0.
 * Invariant: regions are in order of address, and do not overlap. */
#pragma once

#include "tools/tcmctl/base/containers.h"

#include <stddef.h>
#include <string.h>

enum {
    IMAGE_PAGE_BYTES = 4096,
    WORD_BYTES = 8,
};

struct range {
    uint64_t start;
    uint64_t end;
};

/* One mapping. */
struct region {
    uint64_t start;
    uint64_t end;
    const char *path; /* NULL if it is anonymous */
    uint64_t path_offset;
    struct module *module; /* the ELF file that it is part of, or NULL */
    bool is_writable;
    bool is_executable;
    bool is_shared;
    bool is_written;       /* it may hold what the process stored, and so pointers */
    uint8_t *data;         /* its first data_bytes bytes */
    uint64_t data_bytes;   /* of a core, may be fewer than it maps */
    uint8_t *copied_pages; /* of a copy that fetches pages, a flag for each of `data`; else NULL */
};

/* Pages of one region that were captured. */
struct run {
    uint64_t start;
    uint64_t end;
    uint64_t offset; /* in the image's file */
    uint8_t *mapped; /* where that is mapped, unless it was read */
};

struct runs {
    VECTOR(struct run) all;
};

/* Indexes into the kernel's x86-64 register set. */
enum {
    REGISTER_SYSTEM_CALL = 15, /* negative outside one */
    REGISTER_IP = 16,
    REGISTER_SP = 19,
    REGISTER_FS_BASE = 21,
    REGISTER_COUNT = 27
};

struct image_thread {
    uint32_t id;
    char name[16]; /* empty in a core */
    uint64_t registers[REGISTER_COUNT];
    uint64_t *vector_words;
    size_t vector_word_count;
};

enum image_kind {
    IMAGE_CORE,
    IMAGE_PROCESS,
    IMAGE_SNAPSHOT,
};

struct image {
    enum image_kind kind;
    char *title; /* for messages: "process 12", or the core's path */
    uint32_t pid;
    uint32_t uid;
    char name[17];
    uint32_t signal;        /* that a core's process died of, or 0 */
    uint64_t main_stack;    /* an address in it, or 0 */
    uint64_t held_bytes;    /* no structure in the image can be larger */
    uint64_t missing_bytes; /* cut off the end of a core */
    uint64_t stopped_ms;    /* how long the process was stopped for it */
    uint64_t taken_at_ms;   /* when, in Unix time; 0 for a core */
    VECTOR(struct region) regions;
    struct runs runs; /* of a copy, in order */
    VECTOR(struct image_thread) threads;
    VECTOR(struct module *) modules;
    VECTOR(char *) paths;
    VECTOR(char *) warnings;
    size_t capture_warning_count; /* those that were given while the process was copied */
    char *why;                    /* the cause and the fix, after a call has failed */

    const char *sysroot; /* where else to look for a core's libraries, or NULL */
    int fd;              /* the file that it is read from, or was copied to; or -1 */
    uint8_t *file;       /* the bytes of a core or a snapshot */
    size_t file_bytes;
    uint32_t live_thread_id; /* through which a live process is read */
    bool is_captured;        /* all that the process had written is in the runs */
    /* Supplies bytes that a region's data does not hold yet, or at all. May return NULL. */
    const uint8_t *(*fetch)(struct image *image, struct region *region, uint64_t address,
                            uint64_t bytes);
    struct region *last_region;
};

#define IMAGE_EMPTY ((struct image){.fd = -1})

/* Releases what every image has. Its source's own close function calls this. */
void image_free(struct image *image);

/* Sets `why`, and returns -EINVAL. */
PRINTF_LIKE(2) int image_fail(struct image *image, const char *format, ...);

/* The same, with what this errno means when a live process is read or traced. */
int image_fail_to_read(struct image *image, int error);

/* Notes something that makes results less complete. */
PRINTF_LIKE(2) void image_warn(struct image *image, const char *format, ...);

/* Returns a copy that lasts as long as the image. */
const char *image_keep_path(struct image *image, const char *path);

struct region *image_region_at(struct image *image, uint64_t address);

/* NULL unless all the bytes are there, in one region. The pointer may be misaligned. */
const uint8_t *image_bytes(struct image *image, uint64_t address, uint64_t bytes);

/* An unsigned number of up to 8 bytes. */
uint64_t image_number(struct image *image, uint64_t address, size_t bytes);

static inline uint64_t image_word(struct image *image, uint64_t address)
{
    return image_number(image, address, WORD_BYTES);
}

/* Copies a string, cut to fit. False if it was cut, or is not all there. */
bool image_string(struct image *image, uint64_t address, char *buffer, size_t capacity);

struct piece {
    uint64_t start;
    uint64_t bytes;
    const uint8_t *data;
};

/* Takes the next piece of the process's data off the front of the range. It passes over what the
 * process never wrote to, and what the image lacks. */
bool image_next_piece(struct image *image, struct range *rest, struct piece *piece);

/* Lets go of the file pages read so far, so that a pass over a large core stays small. */
void image_drop_pages(struct image *image);

static inline uint64_t load_number(const uint8_t *data, size_t bytes)
{
    uint64_t number = 0;
    memcpy(&number, data, MIN(bytes, sizeof number));
    return number;
}

static inline uint64_t load_word(const uint8_t *data)
{
    return load_number(data, WORD_BYTES);
}

static inline uint64_t round_up(uint64_t number, uint64_t step)
{
    return (number + step - 1) / step * step;
}

static inline bool range_contains(struct range range, uint64_t address)
{
    return address >= range.start && address < range.end;
}

/* Whether `bytes` at `offset` lie within `limit`, whatever the three are. */
static inline bool fits_within(uint64_t offset, uint64_t bytes, uint64_t limit)
{
    return offset <= limit && bytes <= limit - offset;
}
