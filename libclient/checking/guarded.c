#include "libclient/checking/guarded.h"

#include "libclient/heap/heap.h"
#include "libclient/profile/hash.h"

#include <string.h>

/* Filling more of a freed block would make resident what the program never touched. */
#define MAX_FILLED_BYTES MEBIBYTES(1)
#define MAX_GUARD_BYTES KIBIBYTES(4)
enum {
    MIN_GUARD_BYTES = 16,
    GUARD_PATTERN = 0xbb,
    FREED_PATTERN = 0xdd,
};

struct header {
    void *memory;
    size_t bytes;
    size_t guard_bytes;
    _Atomic uint64_t seal; /* a hash of the rest while live, and its complement once freed */
};

static struct header *header_of(const void *pointer)
{
    return (struct header *)pointer - 1;
}

static uint64_t seal_of(const struct header *header)
{
    uint64_t hash = hash_add((uintptr_t)header, header->bytes);
    return hash_add(hash_add(hash, (uintptr_t)header->memory), header->guard_bytes);
}

static size_t lead_bytes(size_t alignment)
{
    return max_size(alignment, sizeof(struct header));
}

size_t guarded_overhead_bytes(size_t alignment)
{
    return lead_bytes(alignment) + MIN_GUARD_BYTES;
}

void *guarded_make(void *memory, size_t memory_bytes, size_t alignment, size_t bytes)
{
    char *pointer = (char *)memory + lead_bytes(alignment);
    struct header *header = header_of(pointer);
    header->memory = memory;
    header->bytes = bytes;
    header->guard_bytes = min_size(memory_bytes - lead_bytes(alignment) - bytes, MAX_GUARD_BYTES);
    header->seal = seal_of(header);
    memset(pointer + bytes, GUARD_PATTERN, header->guard_bytes);
    return pointer;
}

static void expect_pattern(const void *start, size_t bytes, uint8_t pattern, const char *finding)
{
    const uint8_t *byte = start;
    if (bytes == 0 || (*byte == pattern && memcmp(byte, byte + 1, bytes - 1) == 0))
        return;
    while (*byte == pattern)
        byte++;
    os_abort(finding, byte);
}

size_t guarded_check_live(const void *pointer)
{
    const struct header *header = header_of(pointer);
    if (!heap_owns(pointer) || !heap_owns(header))
        os_abort("invalid pointer: it is not from this heap", pointer);
    bool is_aligned = (uintptr_t)pointer % MIN_ALIGNMENT == 0;
    if (is_aligned && header->seal == ~seal_of(header))
        os_abort("double free, or use of a freed allocation", pointer);
    if (!is_aligned || header->seal != seal_of(header))
        os_abort("invalid pointer, or a write before the start of the allocation", pointer);
    expect_pattern((const char *)pointer + header->bytes, header->guard_bytes, GUARD_PATTERN,
                   "write past the end of an allocation");
    return header->bytes;
}

void *guarded_plain_memory(const void *pointer)
{
    struct header *header = header_of(pointer);
    return header->memory == header ? header : NULL;
}

void guarded_unseal(void *pointer)
{
    struct header *header = header_of(pointer);
    if (atomic_exchange(&header->seal, ~seal_of(header)) != seal_of(header))
        os_abort("double free", pointer);
}

size_t guarded_retire(void *pointer)
{
    size_t bytes = guarded_check_live(pointer);
    guarded_unseal(pointer);
    memset(pointer, FREED_PATTERN, min_size(bytes, MAX_FILLED_BYTES));
    return bytes;
}

void *guarded_check_retired(const void *pointer)
{
    static const char finding[] = "write after free";
    const struct header *header = header_of(pointer);
    if (header->seal != ~seal_of(header))
        os_abort(finding, header);
    expect_pattern(pointer, min_size(header->bytes, MAX_FILLED_BYTES), FREED_PATTERN, finding);
    expect_pattern((const char *)pointer + header->bytes, header->guard_bytes, GUARD_PATTERN,
                   finding);
    return header->memory;
}
