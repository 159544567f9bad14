#include "common/printable.h"

#include "common/basics.h"

#include <string.h>

size_t printable_decode(const char *string, uint32_t *code_point)
{
    static const uint32_t least_of_length[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)string;
    *code_point = bytes[0];
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;

    size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t decoded = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        decoded = decoded << 6 | (bytes[i] & 0x3fU);
    }
    bool surrogate = decoded >= 0xd800 && decoded <= 0xdfff;
    *code_point = decoded;
    return decoded < least_of_length[length] || decoded > 0x10ffff || surrogate ? 0 : length;
}

static bool is_control(uint32_t code_point)
{
    return code_point < 0x20 || (code_point >= 0x7f && code_point <= 0x9f) ||
           (code_point >= 0x2028 && code_point <= 0x202e) ||
           (code_point >= 0x2066 && code_point <= 0x2069);
}

static char *escape(const char *untrusted, bool keep_controls)
{
    const char *next = untrusted ? untrusted : "";
    char *escaped = must(malloc(strlen(next) * strlen("\\xNN") + 1));
    char *end = escaped;
    while (*next) {
        uint32_t code_point;
        size_t length = printable_decode(next, &code_point);
        if (length > 0 && (keep_controls || !is_control(code_point))) {
            end = mempcpy(end, next, length);
            next += length;
        } else {
            end += sprintf(end, "\\x%02x", (uint8_t)*next++);
        }
    }
    *end = '\0';
    return escaped;
}

char *printable(const char *untrusted)
{
    return escape(untrusted, false);
}

char *printable_utf8(const char *untrusted)
{
    return escape(untrusted, true);
}
