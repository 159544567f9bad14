#include "libclient/profile/frame_table.h"

#include <string.h>

/* DW_EH_PE_*: the low half gives a number's width, the high half what it is relative to. */
enum {
    ENCODING_ULEB128 = 0x01,
    ENCODING_UDATA2 = 0x02,
    ENCODING_UDATA4 = 0x03,
    ENCODING_SDATA4 = 0x0b,
    ENCODING_DATAREL = 0x30,
};

/* The one layout that linkers write. */
struct header {
    uint8_t version;
    uint8_t section_encoding;
    uint8_t count_encoding;
    uint8_t table_encoding;
    int32_t section;
    uint32_t count;
    struct {
        int32_t start; /* both from the start of the header */
        int32_t record;
    } table[];
};

/* The number's bits, without their base. */
static uint64_t read_encoded(struct cursor *cursor, uint64_t encoding)
{
    switch (encoding & 0x07) {
    case ENCODING_ULEB128:
        return cursor_unsigned(cursor);
    case ENCODING_UDATA2:
        return cursor_fixed(cursor, 2);
    case ENCODING_UDATA4:
        return cursor_fixed(cursor, 4);
    default:
        return cursor_fixed(cursor, 8);
    }
}

/* What follows a record's length; nothing for the 64-bit format, which no linker writes. */
static struct cursor record_at(const uint8_t *start)
{
    uint32_t length;
    memcpy(&length, start, sizeof length);
    start += sizeof length;
    return (struct cursor){start, start + (length == UINT32_MAX ? 0 : length)};
}

/* Reads a CIE, and gives the encoding of its FDEs' addresses. */
static bool read_common(struct cursor record, struct frame_entry *entry, uint64_t *encoding)
{
    cursor_fixed(&record, 4);
    uint64_t version = cursor_fixed(&record, 1);
    const char *augmentation = (const char *)record.next;
    while (cursor_fixed(&record, 1) != 0)
        continue;
    if ((version != 1 && version != 3) || cursor_is_done(&record) || *augmentation != 'z')
        return false;
    entry->code_factor = cursor_unsigned(&record);
    entry->data_factor = cursor_signed(&record);
    entry->return_register = version == 1 ? cursor_fixed(&record, 1) : cursor_unsigned(&record);

    struct cursor data = cursor_take(&record, cursor_unsigned(&record));
    for (const char *letter = augmentation + 1; *letter; letter++) {
        if (*letter == 'R')
            *encoding = cursor_fixed(&data, 1);
        else if (*letter == 'L')
            cursor_fixed(&data, 1);
        else if (*letter == 'P')
            read_encoded(&data, cursor_fixed(&data, 1));
        else if (*letter == 'S')
            entry->is_signal_frame = true;
    }
    entry->common_code = record;
    return true;
}

bool frame_table_find(const uint8_t *start, uintptr_t address, struct frame_entry *entry)
{
    const struct header *header = (const void *)start;
    if (header->version != 1 || (header->section_encoding & 0x07) != ENCODING_UDATA4 ||
        header->count_encoding != ENCODING_UDATA4 ||
        header->table_encoding != (ENCODING_DATAREL | ENCODING_SDATA4))
        return false;

    intptr_t offset = (intptr_t)(address - (uintptr_t)start);
    size_t below_count = 0;
    for (size_t limit = header->count; below_count < limit;) {
        size_t middle = (below_count + limit) / 2;
        if (header->table[middle].start <= offset)
            below_count = middle + 1;
        else
            limit = middle;
    }
    if (below_count == 0)
        return false;

    *entry =
        (struct frame_entry){.start = (uintptr_t)(start + header->table[below_count - 1].start)};
    struct cursor record = record_at(start + header->table[below_count - 1].record);
    const uint8_t *field = record.next;
    uint64_t common_distance = cursor_fixed(&record, 4);
    uint64_t encoding = 0;
    if (common_distance == 0 || !read_common(record_at(field - common_distance), entry, &encoding))
        return false;
    read_encoded(&record, encoding);
    uint64_t function_bytes = read_encoded(&record, encoding);
    cursor_take(&record, cursor_unsigned(&record));
    entry->code = record;
    return address - entry->start < function_bytes;
}
