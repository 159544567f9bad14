#include "common/human.h"

#include "common/basics.h"

#include <inttypes.h>

static struct human scaled(uint64_t number, double base, const char *const suffixes[])
{
    double value = (double)number;
    size_t scale = 0;
    for (; value >= 999.5 && suffixes[scale + 1]; scale++)
        value /= base;
    struct human human;
    snprintf(human.text, sizeof human.text, "%.*f%s", scale > 0 && value < 99.95 ? 1 : 0, value,
             suffixes[scale]);
    return human;
}

struct human human_bytes(uint64_t bytes)
{
    static const char *const suffixes[] = {" B", " KiB", " MiB", " GiB", " TiB", " PiB", NULL};
    return scaled(bytes, 1024, suffixes);
}

struct human human_count(uint64_t count)
{
    static const char *const suffixes[] = {"", "k", "M", "G", "T", NULL};
    return scaled(count, 1000, suffixes);
}

struct human human_duration(uint64_t duration_ms)
{
    static const struct {
        uint64_t length_ms;
        const char *name;
    } steps[] = {{86400000, "d"}, {3600000, "h"}, {60000, "min"}, {1000, "s"}, {1, "ms"}};
    size_t i = 0;
    while (steps[i].length_ms > 1 && duration_ms < 2 * steps[i].length_ms)
        i++;
    struct human human;
    snprintf(human.text, sizeof human.text, "%" PRIu64 " %s", duration_ms / steps[i].length_ms,
             steps[i].name);
    return human;
}

struct human human_tunable(enum tunable_id id, int64_t value)
{
    struct human human;
    struct text text = text_over(human.text, sizeof human.text);
    tunable_format(id, value, &text);
    return human;
}
