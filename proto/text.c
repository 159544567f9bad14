#include "proto/text.h"

enum {
    QUOTED_MAX_LENGTH = 64
};

struct text text_over(char *buffer, size_t capacity)
{
    buffer[0] = '\0';
    return (struct text){.data = buffer, .capacity = capacity};
}

static void add_char(struct text *text, char character)
{
    if (text->length + 1 >= text->capacity)
        return;
    text->data[text->length++] = character;
    text->data[text->length] = '\0';
}

static void add_digits(struct text *text, uint64_t number, unsigned base)
{
    if (number >= base)
        add_digits(text, number / base, base);
    add_char(text, "0123456789abcdef"[number % base]);
}

void text_add(struct text *text, const char *string)
{
    for (; *string; string++)
        add_char(text, *string);
}

void text_add_int(struct text *text, int64_t number)
{
    if (number < 0)
        add_char(text, '-');
    add_digits(text, number < 0 ? -(uint64_t)number : (uint64_t)number, 10);
}

void text_add_hex(struct text *text, uint64_t number)
{
    text_add(text, "0x");
    add_digits(text, number, 16);
}

void text_add_quoted(struct text *text, const char *untrusted)
{
    add_char(text, '\'');
    size_t i = 0;
    for (; untrusted[i] && i < QUOTED_MAX_LENGTH; i++) {
        char character = untrusted[i];
        if (character < ' ' || character > '~')
            character = '?';
        add_char(text, character);
    }
    text_add(text, untrusted[i] ? "...'" : "'");
}
