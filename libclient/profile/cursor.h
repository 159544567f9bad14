/* Reads DWARF's little-endian and LEB128 numbers from a range of bytes; past its end, zeros. */
#pragma once

#include "libclient/os/compiler.h"

struct cursor {
    const uint8_t *next;
    const uint8_t *end;
};

static inline bool cursor_is_done(const struct cursor *cursor)
{
    return cursor->next >= cursor->end;
}

/* Skips that many bytes, and returns a cursor over them. */
static inline struct cursor cursor_take(struct cursor *cursor, size_t bytes)
{
    const uint8_t *start = cursor->next;
    cursor->next += min_size(bytes, (size_t)(cursor->end - start));
    return (struct cursor){start, cursor->next};
}

static inline uint64_t cursor_fixed(struct cursor *cursor, size_t bytes)
{
    uint64_t value = 0;
    for (size_t i = 0; i < bytes && !cursor_is_done(cursor); i++)
        value |= (uint64_t)*cursor->next++ << 8 * i;
    return value;
}

static inline uint64_t cursor_leb128(struct cursor *cursor, bool is_signed)
{
    uint64_t value = 0;
    uint64_t byte = 0x80;
    unsigned shift = 0;
    for (; byte & 0x80 && shift < 64; shift += 7) {
        byte = cursor_fixed(cursor, 1);
        value |= (byte & 0x7f) << shift;
    }
    return is_signed && byte & 0x40 && shift < 64 ? value | UINT64_MAX << shift : value;
}

static inline uint64_t cursor_unsigned(struct cursor *cursor)
{
    return cursor_leb128(cursor, false);
}

static inline int64_t cursor_signed(struct cursor *cursor)
{
    return (int64_t)cursor_leb128(cursor, true);
}
