#include "proto/units.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>

enum {
    MAX_SPELLINGS = 4,
    MAX_FRACTION_SCALE = 1000000
};

/* Ended by the factor 1. We print the first that divides a value, in its first spelling. */
struct suffix {
    int64_t factor;
    const char *spellings[MAX_SPELLINGS];
};

static const struct suffix count_suffixes[] = {{1, {""}}};
static const struct suffix byte_suffixes[] = {
    {TIB, {"T", "TB", "Ti", "TiB"}}, {GIB, {"G", "GB", "Gi", "GiB"}},
    {MIB, {"M", "MB", "Mi", "MiB"}}, {KIB, {"K", "KB", "Ki", "KiB"}},
    {1, {"", "B", "bytes"}},
};
/* Days come after hours, and so are never printed: release 0.1 cannot read them. */
static const struct suffix time_suffixes[] = {{3600000, {"h"}},
                                              {86400000, {"d"}},
                                              {60000, {"min", "m"}},
                                              {1000, {"s", "sec"}},
                                              {1, {"ms", "msec", ""}}};

static const struct suffix *const suffixes_of[] = {
    [UNIT_COUNT] = count_suffixes, [UNIT_BYTES] = byte_suffixes, [UNIT_MS] = time_suffixes};

static const char *skip_blanks(const char *string)
{
    return string + strspn(string, " \t\r\n");
}

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

static bool is_spelt(const char *string, const char *spelling)
{
    for (; *spelling; string++, spelling++)
        if ((*string | 0x20) != (*spelling | 0x20))
            return false;
    return *skip_blanks(string) == '\0';
}

/* Returns 0 for an unknown suffix. */
static int64_t factor_of(enum unit unit, const char *string)
{
    for (const struct suffix *suffix = suffixes_of[unit];; suffix++) {
        for (size_t i = 0; i < MAX_SPELLINGS && suffix->spellings[i]; i++)
            if (is_spelt(string, suffix->spellings[i]))
                return suffix->factor;
        if (suffix->factor == 1)
            return 0;
    }
}

int units_parse(enum unit unit, const char *string, int64_t *value)
{
    const char *next = skip_blanks(string);
    bool negative = *next == '-';
    if (negative || *next == '+')
        next++;
    if (!is_digit(*next))
        return -EINVAL;

    int64_t whole = 0;
    for (; is_digit(*next); next++)
        if (__builtin_mul_overflow(whole, 10, &whole) ||
            __builtin_add_overflow(whole, *next - '0', &whole))
            return -ERANGE;

    int64_t fraction = 0;
    int64_t scale = 1;
    if (*next == '.' && is_digit(next[1]))
        for (next++; is_digit(*next); next++)
            if (scale < MAX_FRACTION_SCALE) {
                fraction = fraction * 10 + (*next - '0');
                scale *= 10;
            }

    int64_t factor = factor_of(unit, skip_blanks(next));
    if (factor == 0 || (factor == 1 && scale > 1))
        return -EINVAL;
    if (__builtin_mul_overflow(whole, factor, &whole) ||
        __builtin_add_overflow(whole, fraction * factor / scale, &whole))
        return -ERANGE;
    *value = negative ? -whole : whole;
    return 0;
}

void units_format(enum unit unit, int64_t value, struct text *text)
{
    if (value <= 0) {
        text_add_int(text, value);
        return;
    }
    const struct suffix *suffix = suffixes_of[unit];
    while (value % suffix->factor != 0)
        suffix++;
    text_add_int(text, value / suffix->factor);
    text_add(text, suffix->spellings[0]);
}
