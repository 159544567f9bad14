#include "common/policy/plain_text.h"

#include "common/basics.h"
#include "common/printable.h"

#include <iconv.h>
#include <string.h>

static bool begins(const uint8_t *bytes, size_t length, const char *mark, size_t mark_length)
{
    return length >= mark_length && memcmp(bytes, mark, mark_length) == 0;
}

/* Without a mark, UTF-16 gives itself away by the zero half of its first character. */
static const char *wide_encoding_of(const uint8_t *bytes, size_t length)
{
    if (begins(bytes, length, "\xff\xfe\0\0", 4))
        return "UTF-32LE";
    if (begins(bytes, length, "\0\0\xfe\xff", 4))
        return "UTF-32BE";
    if (begins(bytes, length, "\xff\xfe", 2) || (length >= 2 && bytes[0] && !bytes[1]))
        return "UTF-16LE";
    if (begins(bytes, length, "\xfe\xff", 2) || (length >= 2 && !bytes[0] && bytes[1]))
        return "UTF-16BE";
    return NULL;
}

/* Returns the length of the result, which is at most twice the input's, or -1. */
static ssize_t to_utf8(const void *bytes, size_t length, char *utf8)
{
    const char *encoding = wide_encoding_of(bytes, length);
    if (!encoding)
        return length == 0 ? 0 : (char *)mempcpy(utf8, bytes, length) - utf8;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (converter == (iconv_t)-1)
        return -1;
    char *input = (char *)bytes;
    char *end = utf8;
    size_t room = 2 * length;
    bool converted = iconv(converter, &input, &length, &end, &room) != (size_t)-1;
    iconv_close(converter);
    return converted ? end - utf8 : -1;
}

/* Returns the ASCII that stands for the character, "" to drop it, or NULL to keep it. */
static const char *plain_form_of(uint32_t code_point)
{
    switch (code_point) {
    case '\r':
        return "\n";
    case '\t':
    case '\f':
    case '\v':
    case 0xa0:
    case 0x2000 ... 0x200a:
    case 0x202f:
    case 0x3000:
        return " ";
    case 0x1a: /* DOS's end of file */
    case 0x200b:
    case 0xfeff:
        return "";
    case 0x2018:
    case 0x2019:
        return "'";
    case 0x201c ... 0x201e:
        return "\"";
    case 0x2010 ... 0x2013:
    case 0x2212:
        return "-";
    default:
        return NULL;
    }
}

/* In place, as nothing grows. */
static void simplify(char *text)
{
    char *end = text;
    for (const char *next = text; *next;) {
        next += next[0] == '\r' && next[1] == '\n';
        uint32_t code_point;
        size_t length = printable_decode(next, &code_point);
        const char *plain = length > 0 ? plain_form_of(code_point) : NULL;
        length = MAX(length, 1);
        size_t kept = plain ? strlen(plain) : length;
        memmove(end, plain ? plain : next, kept);
        end += kept;
        next += length;
    }
    *end = '\0';
}

char *plain_text(const void *bytes, size_t length)
{
    char *text = must(calloc(2 * length + 1, 1));
    ssize_t text_length = to_utf8(bytes, length, text);
    if (text_length < 0 || strlen(text) < (size_t)text_length) {
        free(text);
        return NULL;
    }
    simplify(text);
    return text;
}
