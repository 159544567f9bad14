/* malloc_stats_print: the values of mallctl's names, as text or as JSON. Scripts match the JSON's
 * keys, and the text's first, last and summary lines, so those are jemalloc's. */
#include "libclient/jemalloc/jemalloc.h"

#include "libclient/heap/call.h"
#include "libclient/jemalloc/ctl_values.h"
#include "libclient/jemalloc/epoch.h"
#include "libclient/os/file.h"
#include "proto/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define EACH_ARENA "stats.arenas.@."
enum {
    BUFFER_BYTES = 2048,
    PIECE_BYTES = 256,
};

struct printer {
    jemalloc_writer *write;
    void *context;
    const char *options;
    bool needs_comma;
    struct text text;
};

jemalloc_writer *malloc_message;

static void write_to_stderr(void *context, const char *text)
{
    (void)context;
    os_file_write(STDERR_FILENO, text, strlen(text));
}

static void flush(struct printer *printer)
{
    printer->write(printer->context, printer->text.data);
    printer->text = text_over(printer->text.data, printer->text.capacity);
}

__attribute__((format(printf, 2, 3))) static void print(struct printer *printer, const char *format,
                                                        ...)
{
    char piece[PIECE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(piece, sizeof piece, format, arguments);
    va_end(arguments);
    if (printer->text.length + sizeof piece > printer->text.capacity)
        flush(printer);
    text_add(&printer->text, piece);
}

/* Each of the options' letters leaves a part out. */
static bool shows(const struct printer *printer, char letter)
{
    return !strchr(printer->options, letter);
}

static size_t value_of(struct ctl_query query)
{
    uint64_t value;
    ctl_values_read(query, &value);
    return value;
}

static size_t total(enum ctl_id id)
{
    return value_of((struct ctl_query){.id = id});
}

static void print_string(struct printer *printer, const char *string)
{
    print(printer, "\"");
    for (; *string; string++)
        print(printer, *string == '"' || *string == '\\' ? "\\%c" : "%c",
              ' ' <= *string && *string <= '~' ? *string : '?');
    print(printer, "\"");
}

static void print_value(struct printer *printer, struct ctl_query query)
{
    size_t value = value_of(query);
    enum ctl_type type = ctl_specs[query.id].type;
    if (type == CTL_STRING)
        print_string(printer, (const char *)value);
    else if (type == CTL_BOOL)
        print(printer, value ? "true" : "false");
    else
        print(printer, type == CTL_SIGNED ? "%zd" : "%zu", value);
}

/* What follows the prefix in the name of a row that has a value to show, or else NULL. */
static const char *rest_of(enum ctl_id id, const char *prefix, size_t length)
{
    const struct ctl_spec *spec = &ctl_specs[id];
    bool is_shown = (spec->access == CTL_READ || spec->access == CTL_BOTH) &&
                    strncmp(spec->name, prefix, length) == 0;
    return is_shown && !strchr(spec->name + length, CTL_ARENA_MARK) ? spec->name + length : NULL;
}

static void print_lines(struct printer *printer, const char *prefix, bool shows_prefix)
{
    for (enum ctl_id id = 0; id < CTL_COUNT; id++) {
        const char *rest = rest_of(id, prefix, strlen(prefix));
        if (!rest || strchr(rest, CTL_BIN_MARK))
            continue;
        print(printer, "  %s: ", shows_prefix ? ctl_specs[id].name : rest);
        print_value(printer, (struct ctl_query){.id = id});
        print(printer, "\n");
    }
}

static void print_bins(struct printer *printer)
{
    print(printer, "bins: %10s %4s %14s %12s %10s %5s\n", "size", "ind", "allocated", "curregs",
          "curslabs", "regs");
    for (size_t bin = 0; bin < CTL_BIN_COUNT; bin++) {
        size_t bytes = value_of((struct ctl_query){CTL_BIN_SIZE, 0, bin});
        size_t object_count = value_of((struct ctl_query){CTL_EACH_CURREGS, 0, bin});
        size_t span_count = value_of((struct ctl_query){CTL_EACH_CURSLABS, 0, bin});
        if (span_count > 0)
            print(printer, "      %10zu %4zu %14zu %12zu %10zu %5zu\n", bytes, bin,
                  bytes * object_count, object_count, span_count,
                  value_of((struct ctl_query){CTL_BIN_NREGS, 0, bin}));
    }
}

static void print_text(struct printer *printer)
{
    print(printer, "___ Begin jemalloc statistics ___\n");
    if (shows(printer, 'g')) {
        print(printer, "Version: \"%s\"\n", CTL_VALUES_VERSION);
        print_lines(printer, "config.", true);
        print_lines(printer, "opt.", true);
        print_lines(printer, "prof.", true);
        print_lines(printer, "arenas.", true);
    }
    print(printer,
          "Allocated: %zu, active: %zu, metadata: %zu (n_thp 0), resident: %zu, mapped: %zu, "
          "retained: %zu\n",
          total(CTL_STATS_ALLOCATED), total(CTL_STATS_ACTIVE), total(CTL_STATS_METADATA),
          total(CTL_STATS_RESIDENT), total(CTL_STATS_MAPPED), total(CTL_STATS_RETAINED));
    if (shows(printer, 'm') || shows(printer, 'a')) {
        print(printer, shows(printer, 'm') ? "Merged arenas stats:\n" : "arenas[0]:\n");
        print_lines(printer, EACH_ARENA, false);
        if (shows(printer, 'b'))
            print_bins(printer);
    }
    print(printer, "--- End jemalloc statistics ---\n");
}

/* `key` ends at a dot, and is empty for an element of an array. */
static void begin_member(struct printer *printer, const char *key)
{
    if (printer->needs_comma)
        print(printer, ",");
    if (*key)
        print(printer, "\"%.*s\":", (int)strcspn(key, "."), key);
    printer->needs_comma = true;
}

static void open_bracket(struct printer *printer, const char *opening)
{
    print(printer, "%s", opening);
    printer->needs_comma = false;
}

static void close_bracket(struct printer *printer, const char *closing)
{
    print(printer, "%s", closing);
    printer->needs_comma = true;
}

/* The names that begin with the prefix, as an object in which each word opens another. */
static void print_object(struct printer *printer, const char *prefix, size_t length, size_t bin)
{
    const char *previous = "";
    open_bracket(printer, "{");
    for (enum ctl_id id = 0; id < CTL_COUNT; id++) {
        const char *rest = rest_of(id, prefix, length);
        size_t word_bytes = rest ? strcspn(rest, ".") + 1 : 0;
        bool is_array = rest && rest[word_bytes - 1] && rest[word_bytes] == CTL_BIN_MARK;
        if (!rest || strncmp(rest, previous, word_bytes) == 0 ||
            (is_array && strchr(prefix, CTL_ARENA_MARK) && !shows(printer, 'b')))
            continue;
        previous = rest;
        begin_member(printer, rest);
        if (is_array) {
            open_bracket(printer, "[");
            for (size_t each = 0; each < CTL_BIN_COUNT; each++) {
                begin_member(printer, "");
                print_object(printer, ctl_specs[id].name, length + word_bytes + strlen("#."), each);
            }
            close_bracket(printer, "]");
        } else if (rest[word_bytes - 1]) {
            print_object(printer, ctl_specs[id].name, length + word_bytes, bin);
        } else {
            print_value(printer, (struct ctl_query){.id = id, .bin = bin});
        }
    }
    close_bracket(printer, "}");
}

static void print_section(struct printer *printer, const char *key, const char *prefix)
{
    begin_member(printer, key);
    print_object(printer, prefix, strlen(prefix), 0);
}

static void print_json(struct printer *printer)
{
    open_bracket(printer, "{\"jemalloc\":{");
    if (shows(printer, 'g')) {
        begin_member(printer, "version");
        print_string(printer, CTL_VALUES_VERSION);
        print_section(printer, "config", "config.");
        print_section(printer, "opt", "opt.");
        print_section(printer, "prof", "prof.");
        print_section(printer, "arenas", "arenas.");
    }
    print_section(printer, "stats", "stats.");
    open_bracket(printer, ",\"stats.arenas\":{");
    if (shows(printer, 'm'))
        print_section(printer, "merged", EACH_ARENA);
    if (shows(printer, 'a'))
        print_section(printer, "0", EACH_ARENA);
    close_bracket(printer, "}}}\n");
}

void malloc_stats_print(jemalloc_writer *write, void *context, const char *options)
{
    if (call_is_unsafe())
        return;
    char buffer[BUFFER_BYTES];
    struct printer printer = {
        .write = write            ? write
                 : malloc_message ? malloc_message
                                  : write_to_stderr,
        .context = context,
        .options = options ? options : "",
        .text = text_over(buffer, sizeof buffer),
    };
    epoch_advance();
    if (strchr(printer.options, 'J'))
        print_json(&printer);
    else
        print_text(&printer);
    flush(&printer);
}
