#include "tools/tcmctl/heap/source/snapshot.h"

#include "common/human.h"
#include "tools/tcmctl/base/checksum.h"
#include "tools/tcmctl/heap/source/copy.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/source/snapshot_format.h"

#define MAX_ADDRESS (1ULL << 57)

/* Once it has failed, all that it reads is 0. */
struct reader {
    struct image *image;
    const uint8_t *next;
    uint64_t left_bytes;
    uint64_t data_offset; /* of the next run or file */
    bool has_failed;
};

static bool require(struct reader *reader, bool holds)
{
    reader->has_failed |= !holds;
    return !reader->has_failed;
}

static uint64_t take_word(struct reader *reader)
{
    if (!require(reader, reader->left_bytes >= WORD_BYTES))
        return 0;
    reader->left_bytes -= WORD_BYTES;
    reader->next += WORD_BYTES;
    return load_word(reader->next - WORD_BYTES);
}

/* Of items that take a word at least. */
static uint64_t take_count(struct reader *reader)
{
    uint64_t count = take_word(reader);
    return require(reader, count <= reader->left_bytes / WORD_BYTES) ? count : 0;
}

static const char *take_text(struct reader *reader)
{
    uint64_t bytes = take_count(reader) * WORD_BYTES;
    const char *text = (const char *)reader->next;
    if (!require(reader, bytes > 0 && text[bytes - 1] == '\0'))
        return "";
    reader->next += bytes;
    reader->left_bytes -= bytes;
    return text;
}

static struct range take_pages(struct reader *reader, uint64_t least_start)
{
    struct range range = {.start = take_word(reader)};
    range.end = take_word(reader);
    require(reader, least_start <= range.start && range.start < range.end &&
                        range.end <= MAX_ADDRESS &&
                        (range.start | range.end) % IMAGE_PAGE_BYTES == 0);
    return range;
}

/* Returns where the next so many bytes of data lie in the file. */
static uint64_t take_data(struct reader *reader, uint64_t bytes)
{
    uint64_t offset = reader->data_offset;
    if (require(reader, fits_within(offset, bytes, reader->image->file_bytes)))
        reader->data_offset += bytes;
    return offset;
}

static void read_process(struct reader *reader)
{
    struct image *image = reader->image;
    image->pid = (uint32_t)take_word(reader);
    image->uid = (uint32_t)take_word(reader);
    copy_string(image->name, sizeof image->name, take_text(reader));
    image->main_stack = take_word(reader);
    image->taken_at_ms = take_word(reader);
    image->stopped_ms = take_word(reader);
    for (uint64_t count = take_count(reader); count > 0 && !reader->has_failed; count--)
        image_warn(image, "%s", take_text(reader));
    image->capture_warning_count = image->warnings.count;
}

static void read_threads(struct reader *reader)
{
    for (uint64_t count = take_count(reader); count > 0 && !reader->has_failed; count--) {
        struct image_thread thread = {.id = (uint32_t)take_word(reader)};
        copy_string(thread.name, sizeof thread.name, take_text(reader));
        for (size_t i = 0; i < REGISTER_COUNT; i++)
            thread.registers[i] = take_word(reader);
        thread.vector_word_count = take_count(reader);
        thread.vector_words = array_new(thread.vector_word_count, WORD_BYTES);
        for (size_t i = 0; i < thread.vector_word_count; i++)
            thread.vector_words[i] = take_word(reader);
        vector_push(reader->image->threads, thread);
    }
}

static void read_runs(struct reader *reader, struct range region)
{
    uint64_t end = region.start;
    for (uint64_t count = take_count(reader); count > 0; count--) {
        struct range run = take_pages(reader, end);
        uint64_t offset = take_data(reader, run.end - run.start);
        if (!require(reader, (end = run.end) <= region.end))
            return;
        vector_push(reader->image->runs.all, (struct run){run.start, run.end, .offset = offset});
    }
}

static void read_regions(struct reader *reader)
{
    struct image *image = reader->image;
    struct range range = {0};
    for (uint64_t count = take_count(reader); count > 0 && !reader->has_failed; count--) {
        range = take_pages(reader, range.end);
        uint64_t flags = take_word(reader), path_offset = take_word(reader);
        const char *path = take_text(reader);
        vector_push(image->regions, (struct region){
                                        .start = range.start,
                                        .end = range.end,
                                        .path = *path ? image_keep_path(image, path) : NULL,
                                        .path_offset = path_offset,
                                        .is_writable = flags & SNAPSHOT_REGION_WRITABLE,
                                        .is_executable = flags & SNAPSHOT_REGION_EXECUTABLE,
                                        .is_shared = flags & SNAPSHOT_REGION_SHARED,
                                        .is_written = flags & SNAPSHOT_REGION_WRITTEN,
                                    });
        read_runs(reader, range);
    }
}

static void read_kept_files(struct reader *reader)
{
    for (uint64_t count = take_count(reader); count > 0; count--) {
        struct module *module = module_at(reader->image, take_word(reader));
        uint64_t bytes = take_word(reader), offset = take_data(reader, bytes);
        if (reader->has_failed)
            return;
        if (module)
            module->kept = (struct range){offset, offset + bytes};
    }
}

static size_t read_from_module(struct image *image, const struct region *region, uint64_t address,
                               uint8_t *buffer, size_t bytes)
{
    const uint8_t *pages = module_fetch(image, (struct region *)region, address, bytes);
    if (pages)
        memcpy(buffer, pages, bytes);
    return pages ? bytes : 0;
}

static const uint8_t *fetch(struct image *image, struct region *region, uint64_t address,
                            uint64_t bytes)
{
    return copy_fetch(image, region, address, bytes, read_from_module);
}

static int fail_damaged(struct image *image, const char *what)
{
    return image_fail(image, "%s is a damaged snapshot: %s; copy or take it again", image->title,
                      what);
}

static int check_header(struct image *image, struct snapshot_header *header)
{
    if (image->file_bytes < sizeof *header)
        return fail_damaged(image, "it is truncated in its header");
    memcpy(header, image->file, sizeof *header);
    if (header->oldest_reader > SNAPSHOT_VERSION)
        return image_fail(image,
                          "%s is a snapshot of version %u, and this tcmctl reads up to version %d; "
                          "use the tcmctl that took it, or a later one",
                          image->title, header->version, SNAPSHOT_VERSION);
    if (image->file_bytes < header->file_bytes) {
        CLEANUP(cleanup_free)
        char *what = format_string("it is truncated, and the last %s are missing",
                                   human_bytes(header->file_bytes - image->file_bytes).text);
        return fail_damaged(image, what);
    }
    if (checksum_of_file(image->fd, offsetof(struct snapshot_header, version)) != header->checksum)
        return fail_damaged(image, "its checksum is wrong");
    return fits_within(sizeof *header, header->index_bytes, image->file_bytes)
               ? 0
               : fail_damaged(image, "its index is too long");
}

bool snapshot_has_magic(const uint8_t *file, size_t file_bytes)
{
    return file_bytes >= sizeof SNAPSHOT_MAGIC &&
           memcmp(file, SNAPSHOT_MAGIC, sizeof SNAPSHOT_MAGIC) == 0;
}

int snapshot_parse(struct image *image)
{
    image->kind = IMAGE_SNAPSHOT;
    image->fetch = fetch;
    image->held_bytes = image->file_bytes;
    struct snapshot_header header = {0};
    int error = check_header(image, &header);
    if (error < 0)
        return error;
    struct reader reader = {image, image->file + sizeof header, header.index_bytes,
                            .data_offset =
                                round_up(sizeof header + header.index_bytes, IMAGE_PAGE_BYTES)};
    read_process(&reader);
    read_threads(&reader);
    read_regions(&reader);
    if (!reader.has_failed) {
        if ((error = copy_attach_runs(image)) < 0)
            return error;
        module_find_all(image);
        read_kept_files(&reader);
    }
    return reader.has_failed ? fail_damaged(image, "its index makes no sense") : 0;
}
