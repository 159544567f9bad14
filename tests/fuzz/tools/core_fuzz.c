/* The reader of core dumps, and every verb of `tcmctl heap` on what it has read.
 *
 * An input that begins as a core or a compressed file does is read as one. Any other is a list of
 * edits to a real core, since no fuzzer would build a heap by chance. That core is a recorded one,
 * or $TCM_FUZZ_CORE. */
#include "tests/fuzz/tools/verbs.h"
#include "tools/tcmctl/heap/source/core_file.h"

#include <elf.h>
#include <sanitizer/asan_interface.h>

#define RECORDED_CORE "tests/e2e/heap/recorded/0.2.0+layout3.core.xz"

enum {
    MAX_SEGMENT_COUNT = 4096
};

enum operation {
    SET_WORD,
    SET_BYTE,
    ADD_TO_WORD,
    COPY_WORD,
    CUT_FILE,
    ASK_ABOUT_WORD,
    OPERATION_COUNT
};

struct edit {
    uint8_t operation;
    uint8_t byte;
    uint16_t distance; /* in words from the chosen one, to reach those that are zero */
    uint32_t word;
    uint64_t operand;
};

static uint8_t *core;
static size_t core_bytes;
static VECTOR(size_t) nonzero_words;

static bool is_zero_page(const uint8_t *page)
{
    return page[0] == 0 && memcmp(page, page + 1, IMAGE_PAGE_BYTES - 1) == 0;
}

/* Appends the segment, split so that its runs of zero pages take no room. */
static void add_segment(const uint8_t *file, Elf64_Phdr rest)
{
    Elf64_Ehdr *header = (Elf64_Ehdr *)core;
    do {
        const uint8_t *data = file + rest.p_offset;
        bool can_split = rest.p_type == PT_LOAD && rest.p_filesz > 0;
        bool is_zero = can_split && is_zero_page(data);
        size_t bytes = can_split ? 0 : rest.p_filesz;
        while (bytes < rest.p_filesz && is_zero_page(data + bytes) == is_zero)
            bytes += IMAGE_PAGE_BYTES;

        Elf64_Phdr part = rest;
        part.p_offset = core_bytes;
        part.p_filesz = is_zero ? 0 : bytes;
        part.p_memsz = bytes < rest.p_filesz ? bytes : rest.p_memsz;
        FUZZ_CHECK(header->e_phnum < MAX_SEGMENT_COUNT);
        ((Elf64_Phdr *)(header + 1))[header->e_phnum++] = part;
        memcpy(core + core_bytes, data, part.p_filesz);
        core_bytes += round_up(part.p_filesz, WORD_BYTES);

        rest.p_offset += bytes;
        rest.p_vaddr += bytes;
        rest.p_filesz -= bytes;
        rest.p_memsz -= bytes;
    } while (rest.p_filesz > 0);
}

/* Most of a small core is zeros, and scanning them would take most of the time. */
static void load_core(void)
{
    const char *path = getenv("TCM_FUZZ_CORE");
    CLEANUP(core_file_close) struct image image = IMAGE_EMPTY;
    FUZZ_CHECK(core_file_open(&image, path ? path : RECORDED_CORE, NULL) == 0);
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)image.file;
    core_bytes = sizeof *header + MAX_SEGMENT_COUNT * sizeof(Elf64_Phdr);
    core = memcpy(array_new(core_bytes + image.file_bytes, 1), header, sizeof *header);
    ((Elf64_Ehdr *)core)->e_phnum = 0;
    for (size_t i = 0; i < header->e_phnum; i++)
        add_segment(image.file, ((const Elf64_Phdr *)(image.file + header->e_phoff))[i]);
    for (size_t offset = 0; offset < core_bytes; offset += WORD_BYTES)
        if (load_word(core + offset) != 0)
            vector_push(nonzero_words, offset);
}

static uint64_t *word_near(uint64_t choice, size_t distance)
{
    size_t offset = nonzero_words.items[choice % nonzero_words.count] + distance * WORD_BYTES;
    return (uint64_t *)(core + offset % core_bytes);
}

static void read_edited_core(size_t bytes, uint64_t address)
{
    ASAN_POISON_MEMORY_REGION(core + bytes, core_bytes - bytes);
    struct analysis analysis = ANALYSIS_EMPTY;
    if (core_file_parse(&analysis.image, core, bytes) == 0 &&
        analysis_read_core(&analysis, &options) == 0)
        run_verbs(&analysis, address);
    analysis_close(&analysis);
    ASAN_UNPOISON_MEMORY_REGION(core + bytes, core_bytes - bytes);
}

static void apply_edits(const uint8_t *data, size_t size)
{
    struct undo {
        uint64_t *word;
        uint64_t value;
    };
    VECTOR(struct undo) undos = {0};
    size_t bytes = core_bytes;
    uint64_t address = 0;
    for (struct edit edit; size >= sizeof edit; data += sizeof edit, size -= sizeof edit) {
        memcpy(&edit, data, sizeof edit);
        uint64_t *word = word_near(edit.word, edit.distance % 4);
        vector_push(undos, (struct undo){word, *word});
        switch (edit.operation % OPERATION_COUNT) {
        case SET_WORD:
            *word = edit.operand;
            break;
        case SET_BYTE:
            ((uint8_t *)word)[edit.operand % WORD_BYTES] = edit.byte;
            break;
        case ADD_TO_WORD:
            *word += (uint64_t)(int8_t)edit.byte << edit.operand % 64;
            break;
        case COPY_WORD:
            *word = *word_near(edit.operand, 0);
            break;
        case CUT_FILE:
            /* Seldom, as a cut hides most other edits. */
            bytes = edit.byte == 0xff ? edit.operand % core_bytes : bytes;
            break;
        default:
            address = *word + edit.byte;
        }
    }
    read_edited_core(bytes, address);
    while (undos.count-- > 0)
        *undos.items[undos.count].word = undos.items[undos.count].value;
    free(undos.items);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const magics[] = {"\177ELF", "\x28\xb5\x2f\xfd", "\x04\x22\x4d\x18",
                                         "\3757zX"};
    if (!core)
        load_core();
    for (size_t i = 0; i < ARRAY_LENGTH(magics); i++)
        if (size >= 4 && memcmp(data, magics[i], 4) == 0) {
            read_file(data, size);
            return 0;
        }
    apply_edits(data, size);
    return 0;
}
