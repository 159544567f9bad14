#include "tools/tcmctl/heap/source/core_file.h"

#include "common/human.h"
#include "tools/tcmctl/heap/source/copy.h"
#include "tools/tcmctl/heap/source/module.h"
#include "tools/tcmctl/heap/source/snapshot.h"
#include "tools/tcmctl/heap/source/unpack.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

/* Offsets into the notes of an x86-64 core. */
enum {
    STATUS_SIGNAL = 12,
    STATUS_THREAD_ID = 32,
    STATUS_REGISTERS = 112,
    INFO_UID = 16,
    INFO_PID = 24,
    INFO_NAME = 40,
    INFO_NAME_BYTES = 16,
};

struct bytes {
    const uint8_t *data;
    uint64_t count;
};

struct parser {
    struct image *image;
    VECTOR(struct region) files;
    uint64_t claimed_bytes; /* how long the file should be */
};

static int fail_damaged(struct image *image, const char *what)
{
    return image_fail(image, "%s is a damaged core dump: %s; copy or dump it again", image->title,
                      what);
}

static void add_thread(struct image *image, struct bytes note)
{
    struct image_thread thread = {0};
    if (note.count < STATUS_REGISTERS + sizeof thread.registers)
        return;
    thread.id = (uint32_t)load_number(note.data + STATUS_THREAD_ID, 4);
    memcpy(thread.registers, note.data + STATUS_REGISTERS, sizeof thread.registers);
    if (image->threads.count == 0)
        image->signal = (uint32_t)load_number(note.data + STATUS_SIGNAL, 2);
    vector_push(image->threads, thread);
}

/* Each note belongs to the thread before it. The extended state includes the older one. */
static void add_vector_registers(struct image *image, struct bytes note)
{
    if (image->threads.count == 0)
        return;
    struct image_thread *thread = &image->threads.items[image->threads.count - 1];
    free(thread->vector_words);
    thread->vector_word_count = note.count / WORD_BYTES;
    thread->vector_words = array_new(thread->vector_word_count, WORD_BYTES);
    memcpy(thread->vector_words, note.data, thread->vector_word_count * WORD_BYTES);
}

static void read_identity(struct image *image, struct bytes note)
{
    if (note.count < INFO_NAME + INFO_NAME_BYTES)
        return;
    image->uid = (uint32_t)load_number(note.data + INFO_UID, 4);
    image->pid = (uint32_t)load_number(note.data + INFO_PID, 4);
    memcpy(image->name, note.data + INFO_NAME, INFO_NAME_BYTES);
}

static void read_auxiliary_vector(struct image *image, struct bytes note)
{
    for (uint64_t at = 0; at + sizeof(Elf64_auxv_t) <= note.count; at += sizeof(Elf64_auxv_t))
        if (load_word(note.data + at) == AT_RANDOM)
            image->main_stack = load_word(note.data + at + WORD_BYTES);
}

/* A count and a unit; for each file its start, end and offset in units; then the paths. */
static void read_files(struct parser *parser, struct bytes note)
{
    const size_t head_bytes = 2 * WORD_BYTES, row_bytes = 3 * WORD_BYTES;
    if (note.count < head_bytes || load_word(note.data) > (note.count - head_bytes) / row_bytes)
        return;
    uint64_t count = load_word(note.data), unit_bytes = load_word(note.data + WORD_BYTES);
    uint64_t path_at = head_bytes + count * row_bytes;
    for (uint64_t i = 0; i < count && memchr(note.data + path_at, 0, note.count - path_at); i++) {
        const uint8_t *row = note.data + head_bytes + i * row_bytes;
        const char *path = (const char *)note.data + path_at;
        vector_push(parser->files, (struct region){
                                       .start = load_word(row),
                                       .end = load_word(row + WORD_BYTES),
                                       .path = image_keep_path(parser->image, path),
                                       .path_offset = load_word(row + 2 * WORD_BYTES) * unit_bytes,
                                   });
        path_at += strlen(path) + 1;
    }
}

static void read_notes(struct parser *parser, struct bytes notes)
{
    for (uint64_t at = 0; at + sizeof(Elf64_Nhdr) <= notes.count;) {
        Elf64_Nhdr header;
        memcpy(&header, notes.data + at, sizeof header);
        at += sizeof header + round_up((uint64_t)header.n_namesz, 4);
        if (!fits_within(at, header.n_descsz, notes.count))
            return;
        struct bytes note = {notes.data + at, header.n_descsz};
        at += round_up(note.count, 4);

        if (header.n_type == NT_PRSTATUS)
            add_thread(parser->image, note);
        else if (header.n_type == NT_FPREGSET || header.n_type == NT_X86_XSTATE)
            add_vector_registers(parser->image, note);
        else if (header.n_type == NT_PRPSINFO)
            read_identity(parser->image, note);
        else if (header.n_type == NT_AUXV)
            read_auxiliary_vector(parser->image, note);
        else if (header.n_type == NT_FILE)
            read_files(parser, note);
    }
}

static int read_segment(struct parser *parser, const Elf64_Phdr *segment)
{
    struct image *image = parser->image;
    if (segment->p_type != PT_LOAD && segment->p_type != PT_NOTE)
        return 0;
    if (!fits_within(segment->p_offset, segment->p_filesz, INT64_MAX))
        return fail_damaged(image, "a segment has an impossible size");
    uint64_t offset = MIN(segment->p_offset, image->file_bytes);
    struct bytes held = {image->file + offset, MIN(segment->p_filesz, image->file_bytes - offset)};
    if (segment->p_filesz > 0)
        parser->claimed_bytes = MAX(parser->claimed_bytes, segment->p_offset + segment->p_filesz);
    /* This keeps the work on any file in proportion to its size. */
    if ((image->held_bytes += held.count) > image->file_bytes)
        return fail_damaged(image, "its segments overlap");

    if (segment->p_type == PT_NOTE)
        read_notes(parser, held);
    else if (fits_within(segment->p_vaddr, segment->p_memsz, INT64_MAX))
        vector_push(image->regions,
                    (struct region){
                        .start = segment->p_vaddr,
                        .end = segment->p_vaddr + segment->p_memsz,
                        .is_writable = segment->p_flags & PF_W,
                        .is_executable = segment->p_flags & PF_X,
                        .data = (uint8_t *)held.data,
                        .data_bytes = MIN(held.count, segment->p_memsz),
                        /* Of a file that is as it was, the kernel dumps one page at most. */
                        .is_written =
                            segment->p_filesz > 0 &&
                            (segment->p_flags & PF_W ||
                             (segment->p_filesz == segment->p_memsz && !(segment->p_flags & PF_X))),
                    });
    return 0;
}

static void put_regions_in_order(struct image *image)
{
    vector_sort_by_key(image->regions);
    size_t kept_count = 0;
    uint64_t end = 0;
    vector_for_each(region, image->regions)
        if (region->start >= end && region->end > region->start &&
            (region->start | region->end) % IMAGE_PAGE_BYTES == 0) {
            end = region->end;
            image->regions.items[kept_count++] = *region;
        }
    image->regions.count = kept_count;
    image->last_region = NULL;
}

/* Names the regions that map files, and adds those that gcore gives no segment. */
static void merge_files(struct parser *parser)
{
    struct image *image = parser->image;
    put_regions_in_order(image);
    vector_sort_by_key(parser->files);
    vector_for_each(region, image->regions) {
        size_t count = vector_count_up_to(parser->files, region->start);
        const struct region *file = count ? &parser->files.items[count - 1] : NULL;
        if (file && region->start < file->end) {
            region->path = file->path;
            region->path_offset = file->path_offset + (region->start - file->start);
        }
    }
    vector_for_each(file, parser->files)
        if (file->end > INT64_MAX || image_region_at(image, file->start))
            file->path = NULL;
    vector_for_each(file, parser->files)
        if (file->path)
            vector_push(image->regions, *file);
    put_regions_in_order(image);
}

static int read_header(struct image *image, Elf64_Ehdr *header, uint64_t *segment_count)
{
    if (image->file_bytes < sizeof *header || memcmp(image->file, ELFMAG, SELFMAG) != 0)
        return image_fail(
            image,
            "%s is not a core dump; give a pid, a snapshot, or a core from the kernel, "
            "gcore or 'coredumpctl dump'",
            image->title);
    memcpy(header, image->file, sizeof *header);
    if (header->e_type != ET_CORE)
        return image_fail(image,
                          "%s is a program or a library, not a core dump; give its pid, or dump "
                          "it with 'gcore PID'",
                          image->title);
    if (header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != EM_X86_64)
        return image_fail(image, "%s is not from an x86-64 process, the only kind that can be read",
                          image->title);

    *segment_count = header->e_phnum;
    if (header->e_phnum == PN_XNUM &&
        fits_within(header->e_shoff, sizeof(Elf64_Shdr), image->file_bytes))
        *segment_count =
            load_number(image->file + header->e_shoff + offsetof(Elf64_Shdr, sh_info), 4);
    if (header->e_phentsize != sizeof(Elf64_Phdr) ||
        !fits_within(header->e_phoff, *segment_count * sizeof(Elf64_Phdr), image->file_bytes))
        return fail_damaged(image, "it is truncated before the end of its table of segments");
    return 0;
}

int core_file_parse(struct image *image, const uint8_t *file, size_t file_bytes)
{
    image->file = (uint8_t *)file;
    image->file_bytes = file_bytes;
    image->fetch = module_fetch;
    if (!image->title)
        image->title = must(strdup("the core dump"));

    Elf64_Ehdr header = {0};
    uint64_t segment_count = 0;
    struct parser parser = {.image = image, .claimed_bytes = file_bytes};
    int error = read_header(image, &header, &segment_count);
    for (uint64_t i = 0; error == 0 && i < segment_count; i++) {
        Elf64_Phdr segment;
        memcpy(&segment, file + header.e_phoff + i * sizeof segment, sizeof segment);
        error = read_segment(&parser, &segment);
    }
    merge_files(&parser);
    free(parser.files.items);
    if (error < 0)
        return error;

    module_find_all(image);
    image->missing_bytes = parser.claimed_bytes - file_bytes;
    if (image->missing_bytes > 0)
        image_warn(image,
                   "%s is truncated: the last %s of %s are missing%s; to get all of it, raise "
                   "'ulimit -c', or ExternalSizeMax= and ProcessSizeMax= in coredump.conf, and "
                   "check for a full disk",
                   image->title, human_bytes(image->missing_bytes).text,
                   human_bytes(parser.claimed_bytes).text,
                   image->threads.count == 0 ? ", and with them its threads and file names" : "");
    return 0;
}

int core_file_open(struct image *image, const char *path, const char *scratch_directory)
{
    image->title = must(strdup(path));
    struct stat status;
    if ((image->fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)) < 0)
        return image_fail(image, "cannot open %s: %s; %s", path, strerror(errno),
                          errno == EACCES ? "run as its owner or as root"
                                          : "give a pid, or the path of a core dump or a snapshot");
    if (fstat(image->fd, &status) < 0 || !S_ISREG(status.st_mode))
        return image_fail(image, "%s is not a file, so not a core dump; save the dump to one",
                          path);
    int error = unpack_if_compressed(image, scratch_directory);
    if (error < 0)
        return error;

    size_t bytes = (size_t)lseek(image->fd, 0, SEEK_END);
    void *file = bytes ? mmap(NULL, bytes, PROT_READ, MAP_SHARED, image->fd, 0) : NULL;
    if (file == MAP_FAILED)
        return image_fail(image, "cannot map %s: %s", path, strerror(errno));
    image->file = file;
    image->file_bytes = bytes;
    return snapshot_has_magic(file, bytes) ? snapshot_parse(image)
                                           : core_file_parse(image, file, bytes);
}

void core_file_close(struct image *image)
{
    if (image->fd >= 0 && image->file)
        munmap(image->file, image->file_bytes);
    if (image->kind == IMAGE_SNAPSHOT)
        copy_forget(image);
    module_free_all(image);
    image_free(image);
}
