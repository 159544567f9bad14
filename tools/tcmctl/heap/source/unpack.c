#include "tools/tcmctl/heap/source/unpack.h"

#include "common/human.h"
#include "tools/tcmctl/base/progress.h"
#include "tools/tcmctl/heap/source/scratch.h"

#include <elf.h>
#include <errno.h>
#include <lz4frame.h>
#include <lzma.h>
#include <sys/stat.h>
#include <zstd.h>

enum {
    BUFFER_BYTES = MIB,
    MAX_XZ_MEMORY_BYTES = 256 * MIB,
};

struct decoder {
    ZSTD_DStream *zstd;
    LZ4F_dctx *lz4;
    lzma_stream xz;
    ZSTD_inBuffer in; /* the two buffers serve all three formats */
    ZSTD_outBuffer out;
};

/* Moves data from `in` to `out`. False if the stream is damaged. */
typedef bool decode_fn(struct decoder *decoder);

static bool decode_zstd(struct decoder *decoder)
{
    if (!decoder->zstd)
        decoder->zstd = must(ZSTD_createDStream());
    return !ZSTD_isError(ZSTD_decompressStream(decoder->zstd, &decoder->out, &decoder->in));
}

static bool decode_lz4(struct decoder *decoder)
{
    if (!decoder->lz4 && LZ4F_createDecompressionContext(&decoder->lz4, LZ4F_VERSION) != 0)
        out_of_memory();
    size_t in_bytes = decoder->in.size - decoder->in.pos;
    size_t out_bytes = decoder->out.size - decoder->out.pos;
    if (LZ4F_isError(LZ4F_decompress(decoder->lz4, (char *)decoder->out.dst + decoder->out.pos,
                                     &out_bytes, (const char *)decoder->in.src + decoder->in.pos,
                                     &in_bytes, NULL)))
        return false;
    decoder->in.pos += in_bytes;
    decoder->out.pos += out_bytes;
    return true;
}

static bool decode_xz(struct decoder *decoder)
{
    lzma_stream *xz = &decoder->xz;
    if (!xz->internal && lzma_stream_decoder(xz, MAX_XZ_MEMORY_BYTES, LZMA_CONCATENATED) != LZMA_OK)
        out_of_memory();
    xz->next_in = (const uint8_t *)decoder->in.src + decoder->in.pos;
    xz->avail_in = decoder->in.size - decoder->in.pos;
    xz->next_out = (uint8_t *)decoder->out.dst + decoder->out.pos;
    xz->avail_out = decoder->out.size - decoder->out.pos;
    lzma_ret result = lzma_code(xz, LZMA_RUN);
    decoder->in.pos = decoder->in.size - xz->avail_in;
    decoder->out.pos = decoder->out.size - xz->avail_out;
    return result == LZMA_OK || result == LZMA_BUF_ERROR;
}

static void decoder_free(struct decoder *decoder)
{
    ZSTD_freeDStream(decoder->zstd);
    LZ4F_freeDecompressionContext(decoder->lz4);
    lzma_end(&decoder->xz);
}

static decode_fn *choose_format(int fd)
{
    char magic[6] = "";
    if (pread(fd, magic, sizeof magic, 0) != sizeof magic)
        return NULL;
    if (memcmp(magic, "\x28\xb5\x2f\xfd", 4) == 0)
        return decode_zstd;
    if (memcmp(magic, "\x04\x22\x4d\x18", 4) == 0)
        return decode_lz4;
    return memcmp(magic, "\3757zXZ", 6) == 0 ? decode_xz : NULL;
}

/* The program that unpacks a file which is compressed in some other common way, or NULL. */
static const char *find_other_unpacker(int fd)
{
    char magic[3] = "";
    if (pread(fd, magic, sizeof magic, 0) != sizeof magic)
        return NULL;
    if (memcmp(magic, "\x1f\x8b\x08", sizeof magic) == 0)
        return "gzip";
    return memcmp(magic, "BZh", sizeof magic) == 0 ? "bzip2" : NULL;
}

/* Fills `out` as far as the stream goes. False if it is damaged. */
static bool fill(struct decoder *decoder, decode_fn *decode, int fd)
{
    for (decoder->out.pos = 0; decoder->out.pos < decoder->out.size;) {
        if (decoder->in.pos == decoder->in.size) {
            ssize_t bytes = read(fd, (void *)decoder->in.src, BUFFER_BYTES);
            decoder->in.size = (size_t)MAX(bytes, 0);
            decoder->in.pos = 0;
        }
        size_t before = decoder->in.pos + decoder->out.pos;
        if (!decode(decoder))
            return false;
        if (decoder->in.pos + decoder->out.pos == before)
            break;
    }
    return true;
}

int unpack_if_compressed(struct image *image, const char *scratch_directory)
{
    const char *unpacker = find_other_unpacker(image->fd);
    if (unpacker)
        return image_fail(
            image,
            "%s is compressed with %s, and only zstd, xz and LZ4 are read; unpack it with '%s -d'",
            image->title, unpacker, unpacker);
    decode_fn *decode = choose_format(image->fd);
    struct stat status;
    if (!decode || fstat(image->fd, &status) < 0)
        return 0;
    CLEANUP(cleanup_close) int packed = take_fd(&image->fd);
    if ((image->fd = scratch_open(image, scratch_directory, 0)) < 0)
        return image->fd;

    CLEANUP(cleanup_free) uint8_t *input = array_new(BUFFER_BYTES, 1);
    CLEANUP(cleanup_free) uint8_t *output = array_new(BUFFER_BYTES, 1);
    CLEANUP(decoder_free)
    struct decoder decoder = {.in.src = input, .out = {.dst = output, .size = BUFFER_BYTES}};
    uint64_t unpacked_bytes = 0;
    for (bool goes_on = true; goes_on;) {
        bool is_sound = fill(&decoder, decode, packed);
        /* Whatever else has been compressed is refused at once. A snapshot begins as ELF does. */
        goes_on = is_sound && decoder.out.pos == BUFFER_BYTES &&
                  (unpacked_bytes > 0 || output[0] == ELFMAG0);
        int error = scratch_write(image->fd, unpacked_bytes, output, decoder.out.pos);
        if (error < 0)
            return scratch_fail(image, error);
        unpacked_bytes += decoder.out.pos;
        if (!is_sound)
            image_warn(image, "the compression of %s is damaged; %s of it could be unpacked",
                       image->title, human_bytes(unpacked_bytes).text);
        progress_show("Unpacking", (uint64_t)lseek(packed, 0, SEEK_CUR), (uint64_t)status.st_size);
    }
    if (unpacked_bytes == 0)
        return image_fail(image, "%s is compressed, but cut short or damaged; copy it again",
                          image->title);
    if (ftruncate(image->fd, (off_t)unpacked_bytes) < 0)
        return image_fail(image, "cannot unpack %s: %s", image->title, strerror(errno));
    return 0;
}
