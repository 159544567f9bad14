/* The reader of core dumps, and every verb of `tcmctl heap` on what it has read.
 *
 * An input that begins as a core or a compressed file does is read as one. Any other is a list of
 * edits to a real core, since no fuzzer would build a heap by chance. That core is a recorded one,
 * or $TCM_FUZZ_CORE. */
#include "tests/fuzz/fuzz.h"
#include "tools/tcmctl/heap/source/core_file.h"
#include "tools/tcmctl/heap/verbs/verb.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#define RECORDED_CORE "tests/e2e/heap/recorded/0.1.0.core.xz"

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

static void load_core(void)
{
    const char *path = getenv("TCM_FUZZ_CORE");
    CLEANUP(core_file_close) struct image image = IMAGE_EMPTY;
    FUZZ_CHECK(core_file_open(&image, path ? path : RECORDED_CORE, NULL) == 0);
    core_bytes = image.file_bytes / WORD_BYTES * WORD_BYTES;
    core = memcpy(must(malloc(core_bytes)), image.file, core_bytes);
    for (size_t offset = 0; offset < core_bytes; offset += WORD_BYTES)
        if (load_word(core + offset) != 0)
            vector_push(nonzero_words, offset);
}

static void run_verbs(struct analysis *analysis, uint64_t address)
{
    static const struct verb *const verbs[] = {
#define X(name) &name##_verb,
        VERB_TABLE(X)
#undef X
    };
    const struct query query = {.address = address ? address : analysis->inventory.bounds.start,
                                .limit = 3};
    for (size_t i = 0; i < ARRAY_LENGTH(verbs); i++) {
        if (!verbs[i]->can_lack_heap && !analysis->descriptor.address)
            continue;
        json_t *result = verbs[i]->answer(analysis, &query);
        FUZZ_CHECK(result || analysis->image.why);
        if (result)
            emit(result, verbs[i]->render);
    }
}

static void read_file(const uint8_t *data, size_t size)
{
    CLEANUP(cleanup_close) int fd = memfd_create("core", 0);
    FUZZ_CHECK(write(fd, data, size) == (ssize_t)size);
    CLEANUP(cleanup_free) char *path = string_printf("/proc/self/fd/%d", fd);
    CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY;
    if (analysis_open(&analysis, path, &(struct analysis_options){.can_lack_heap = true}) == 0)
        run_verbs(&analysis, 0);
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
        analysis_read_core(&analysis, true) == 0)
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
