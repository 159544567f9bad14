/* The reader of snapshots, and every verb on what it has read. An input is a list of edits to a
 * recorded snapshot, half of them to its index. The checksum is then made right again. The snapshot
 * may be $TCM_FUZZ_SNAPSHOT instead. */
#include "tests/fuzz/tools/verbs.h"
#include "tools/tcmctl/heap/source/core_file.h"
#include "tools/tcmctl/heap/source/snapshot_format.h"

#include <zlib.h>

#define RECORDED_SNAPSHOT "tests/e2e/heap/recorded/0.2.0.snapshot.xz"

struct edit {
    uint8_t is_in_index : 1;
    uint8_t operation : 2;
    uint8_t shift;
    int16_t difference;
    uint32_t word;
    uint64_t operand;
};

static struct image recorded = {.fd = -1};
static VECTOR(size_t) nonzero_words;

static void load_snapshot(void)
{
    FUZZ_CHECK(core_file_open(&recorded, getenv("TCM_FUZZ_SNAPSHOT") ?: RECORDED_SNAPSHOT, NULL) ==
               0);
    for (size_t word = 0; word < recorded.file_bytes / WORD_BYTES; word++)
        if (load_word(recorded.file + word * WORD_BYTES) != 0)
            vector_push(nonzero_words, word);
}

static void apply(uint64_t *words, const struct edit *edit)
{
    const struct snapshot_header *header = (const struct snapshot_header *)recorded.file;
    size_t index_words = (sizeof *header + header->index_bytes) / WORD_BYTES;
    uint64_t *word =
        &words[edit->is_in_index ? edit->word % index_words
                                 : nonzero_words.items[edit->word % nonzero_words.count]];
    if (edit->operation == 0)
        *word = edit->operand;
    else if (edit->operation == 1)
        *word = words[nonzero_words.items[edit->operand % nonzero_words.count]];
    else
        *word += (uint64_t)edit->difference << edit->shift % 64;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!recorded.file)
        load_snapshot();
    size_t bytes = recorded.file_bytes, unsummed_bytes = offsetof(struct snapshot_header, version);
    CLEANUP(cleanup_free) uint8_t *file = memcpy(must(malloc(bytes)), recorded.file, bytes);
    for (size_t at = 0; at < size; at += sizeof(struct edit)) {
        struct edit edit = {0};
        memcpy(&edit, data + at, MIN(sizeof edit, size - at));
        apply((uint64_t *)file, &edit);
    }
    ((struct snapshot_header *)file)->checksum =
        crc32_z(0, file + unsummed_bytes, bytes - unsummed_bytes);
    read_file(file, bytes);
    return 0;
}
