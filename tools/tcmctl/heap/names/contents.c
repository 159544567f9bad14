#include "tools/tcmctl/heap/names/contents.h"

#include "common/printable.h"

enum {
    EXAMINED_BYTES = 256,
    MIN_TEXT_BYTES = 4,
    /* Many strings begin with a length or a count. It takes more text to be sure of those. */
    MAX_HEADER_BYTES = 9,
    MIN_TEXT_BYTES_AFTER_HEADER = 12,
    MIN_ARRAY_WORDS = 8,
    MIN_ARRAY_POINTERS = 4,
};

struct head {
    size_t bytes;
    uint8_t data[EXAMINED_BYTES + 1]; /* ended by a NUL */
};

static void read_head(const struct inventory *inventory, const struct object *object,
                      struct head *head)
{
    uint64_t bytes = MIN(inventory_used_bytes(inventory, object), EXAMINED_BYTES);
    const uint8_t *data = image_bytes(inventory->image, object->start, bytes);
    head->bytes = data ? bytes : 0;
    if (data)
        memcpy(head->data, data, bytes);
    head->data[head->bytes] = '\0';
}

static size_t text_bytes_at(const uint8_t *data)
{
    size_t bytes = 0;
    uint32_t code;
    for (size_t step; (step = printable_decode((const char *)data + bytes, &code)) > 0;
         bytes += step)
        if ((code < ' ' && (code == 0 || !strchr("\t\n\r\033", (int)code))) || code == 0x7f)
            break;
    return bytes;
}

/* Returns where the text starts, or -1. */
static int find_text(const struct inventory *inventory, const struct head *head)
{
    /* All six bytes of an address may be letters. */
    if (head->bytes < WORD_BYTES || image_region_at(inventory->image, load_word(head->data)))
        return -1;
    for (size_t start = 0; start <= MAX_HEADER_BYTES && start < head->bytes; start++) {
        size_t bytes = text_bytes_at(head->data + start);
        bool ends_well = head->data[start + bytes] == '\0' || bytes >= EXAMINED_BYTES / 8;
        if (ends_well && bytes >= (start ? MIN_TEXT_BYTES_AFTER_HEADER : MIN_TEXT_BYTES))
            return (int)start;
    }
    return -1;
}

enum contents contents_of(const struct inventory *inventory, const struct object *object)
{
    struct head head;
    read_head(inventory, object, &head);
    if (find_text(inventory, &head) >= 0)
        return CONTENTS_TEXT;
    size_t word_count = head.bytes / WORD_BYTES, pointer_count = 0, other_count = 0;
    uint64_t target_bytes = 0;
    bool are_alike = true;
    for (size_t i = 0; i < word_count; i++) {
        uint64_t value = load_word(head.data + i * WORD_BYTES);
        struct object target;
        if (!inventory_find(inventory, value, &target)) {
            other_count += value != 0;
            continue;
        }
        uint64_t bytes = inventory_usable_bytes(inventory, &target);
        are_alike &= pointer_count++ == 0 || bytes == target_bytes;
        target_bytes = bytes;
    }
    /* A structure of a few unlike pointers is no array. */
    if (other_count == 0 && word_count >= MIN_ARRAY_WORDS && pointer_count >= MIN_ARRAY_POINTERS &&
        (are_alike || head.bytes == EXAMINED_BYTES))
        return CONTENTS_POINTERS;
    return pointer_count ? CONTENTS_STRUCTURE
           : other_count ? CONTENTS_DATA
           : word_count  ? CONTENTS_ZEROS
                         : CONTENTS_UNKNOWN;
}

const char *contents_name(enum contents contents)
{
    static const char *const names[] = {
        [CONTENTS_ZEROS] = "zeros",         [CONTENTS_DATA] = "data",
        [CONTENTS_TEXT] = "text",           [CONTENTS_POINTERS] = "pointers",
        [CONTENTS_STRUCTURE] = "structure",
    };
    return names[contents];
}

bool contents_read_text(const struct inventory *inventory, const struct object *object,
                        char *buffer, size_t capacity)
{
    struct head head;
    read_head(inventory, object, &head);
    int start = find_text(inventory, &head);
    if (start >= 0)
        image_string(inventory->image, object->start + (uint64_t)start, buffer,
                     MIN(capacity, inventory_used_bytes(inventory, object) - (uint64_t)start + 1));
    return start >= 0;
}
