#include "libclient/jemalloc/ctl_names.h"

#include "libclient/jemalloc/arenas.h"

#include <string.h>

const struct ctl_spec ctl_specs[CTL_COUNT] = {
#define X(id, name, type, access) {name, CTL_##type, CTL_##access, 0},
#define FIXED(id, name, type, value) {name, CTL_##type, CTL_READ, value},
    CTL_TABLE(X, FIXED)
#undef X
#undef FIXED
};

static bool is_index(const char *word)
{
    return *word == CTL_ARENA_MARK || *word == CTL_BIN_MARK;
}

static bool is_in_range(const char *word, size_t index)
{
    return *word == CTL_BIN_MARK ? index < CTL_BIN_COUNT : arenas_is_index(index);
}

/* Whether the row's name begins with these whole words. */
static bool begins_with(size_t row, const char *words, size_t length)
{
    const char *name = ctl_specs[row].name;
    return strncmp(name, words, length) == 0 && (name[length] == '.' || name[length] == '\0');
}

static size_t first_row_with(const char *words, size_t length)
{
    size_t row = 0;
    while (row < CTL_COUNT && !begins_with(row, words, length))
        row++;
    return row;
}

/* SIZE_MAX if it is no number, or far too large for an index. */
static size_t parse_index(const char *word, size_t length)
{
    if (length == 0 || strspn(word, "0123456789") != length)
        return SIZE_MAX;
    size_t index = 0;
    for (size_t i = 0; i < length && index <= UINT32_MAX; i++)
        index = index * 10 + (size_t)(word[i] - '0');
    return index;
}

size_t ctl_names_to_mib(const char *name, size_t mib[CTL_MAX_MIB_LENGTH])
{
    char known[CTL_MAX_NAME_BYTES]; /* the words so far, as the table spells them */
    size_t offset = 0;
    size_t row = 0;
    for (size_t depth = 0; depth < CTL_MAX_MIB_LENGTH; depth++) {
        size_t length = strcspn(name, ".");
        const char *expected = ctl_specs[row].name + offset;
        if (is_index(expected)) {
            mib[depth] = parse_index(name, length);
            if (!is_in_range(expected, mib[depth]))
                return 0;
            known[offset++] = *expected;
        } else {
            if (offset + length >= sizeof known - 1)
                return 0;
            memcpy(known + offset, name, length);
            offset += length;
            row = mib[depth] = first_row_with(known, offset);
            if (row == CTL_COUNT)
                return 0;
        }
        if (!name[length])
            return depth + 1;
        name += length + 1;
        known[offset++] = '.';
    }
    return 0;
}

bool ctl_names_resolve(const size_t mib[], size_t length, struct ctl_query *query)
{
    /* No name ends with an index, so the last number is the row. */
    if (length == 0 || length > CTL_MAX_MIB_LENGTH || mib[length - 1] >= CTL_COUNT)
        return false;
    *query = (struct ctl_query){.id = (enum ctl_id)mib[length - 1]};
    const char *name = ctl_specs[query->id].name;
    const char *word = name;
    for (size_t depth = 0; depth < length; depth++) {
        const char *end = strchrnul(word, '.');
        size_t number = mib[depth];
        size_t prefix_length = (size_t)(end - name);
        if (is_index(word)) {
            if (!is_in_range(word, number))
                return false;
            *(*word == CTL_BIN_MARK ? &query->bin : &query->arena) = number;
        } else if (number >= CTL_COUNT || !begins_with(number, name, prefix_length) ||
                   (number > 0 && begins_with(number - 1, name, prefix_length))) {
            return false;
        }
        if (!*end)
            return depth + 1 == length;
        word = end + 1;
    }
    return false;
}
