#include "libclient/compat/profile_text.h"

#include "libclient/os/complain.h"
#include "libclient/os/file.h"
#include "libclient/profile/sample_store.h"
#include "libclient/profile/sampling_rate.h"
#include "proto/text.h"

#include <string.h>

enum {
    BUFFER_BYTES = 2048
};

struct writer {
    enum profile_text_kind kind;
    size_t interval_bytes;
    profile_text_sink *take;
    void *context;
    bool has_failed;
    struct text text;
};

struct figures {
    struct estimate live;
    struct estimate allocated;
};

static void flush(struct writer *writer)
{
    if (!writer->has_failed)
        writer->has_failed = !writer->take(writer->context, writer->text.data, writer->text.length);
    writer->text = text_over(writer->text.data, writer->text.capacity);
}

static struct text *room_for(struct writer *writer, size_t bytes)
{
    if (writer->text.length + bytes >= writer->text.capacity)
        flush(writer);
    return &writer->text;
}

/* The interval by which the reader is to scale the samples. Where they may have been taken at
 * several, as when sampling has armed itself, they are scaled here, and 1 leaves them as they are.
 */
static size_t reader_interval_bytes(void)
{
    size_t bytes = settings_size(TUNABLE_SAMPLE_INTERVAL_BYTES);
    return bytes == 0 || sampling_rate_automatic_bytes ? 1 : bytes;
}

static struct figures figures_of(const struct writer *writer, const struct stack_row *row)
{
    if (writer->kind == PROFILE_TEXT_ESTIMATES)
        return (struct figures){row->live, row->allocated};
    struct estimate live = {(double)row->sample_count, (double)row->sampled_bytes};
    if (writer->interval_bytes == 1)
        live = row->live;
    return (struct figures){live,
                            writer->kind == PROFILE_TEXT_SAMPLES ? live : (struct estimate){0}};
}

static void add_pair(struct text *text, struct estimate estimate)
{
    text_add_int(text, (int64_t)estimate_round(estimate.objects));
    text_add(text, ": ");
    text_add_int(text, (int64_t)estimate_round(estimate.bytes));
}

static void add_figures(struct writer *writer, const char *before, struct figures figures,
                        const char *after)
{
    struct text *text = room_for(writer, 160);
    text_add(text, before);
    add_pair(text, figures.live);
    text_add(text, " [");
    add_pair(text, figures.allocated);
    text_add(text, "]");
    text_add(text, after);
}

static void add_heading(struct writer *writer, uint64_t first_sequence, struct stack_row *row)
{
    struct figures sum = {0};
    for (row->id = 0; sample_store_next(row, first_sequence);) {
        struct figures figures = figures_of(writer, row);
        sum.live.objects += figures.live.objects;
        sum.live.bytes += figures.live.bytes;
        sum.allocated.objects += figures.allocated.objects;
        sum.allocated.bytes += figures.allocated.bytes;
    }
    if (writer->kind != PROFILE_TEXT_JEMALLOC)
        add_figures(writer, "heap profile: ", sum, " @ ");
    text_add(&writer->text, writer->kind == PROFILE_TEXT_ESTIMATES ? "heapprofile" : "heap_v2/");
    if (writer->kind != PROFILE_TEXT_ESTIMATES)
        text_add_int(&writer->text, (int64_t)writer->interval_bytes);
    if (writer->kind == PROFILE_TEXT_JEMALLOC)
        add_figures(writer, "\n  t*: ", sum, "");
    text_add(&writer->text, "\n");
}

static bool add_line(void *writer, const char *line)
{
    struct text *text = room_for(writer, strlen(line) + 1);
    text_add(text, line);
    text_add(text, "\n");
    return true;
}

static void add_stack(struct writer *writer, const struct stack_row *row)
{
    struct figures figures = figures_of(writer, row);
    if (figures.live.objects + figures.allocated.objects == 0)
        return;
    if (writer->kind != PROFILE_TEXT_JEMALLOC)
        add_figures(writer, "", figures, " ");
    text_add(room_for(writer, 1), "@");
    for (size_t i = 0; i < row->depth; i++) {
        text_add(room_for(writer, 24), " ");
        text_add_hex(&writer->text, row->frames[i]);
    }
    if (writer->kind == PROFILE_TEXT_JEMALLOC)
        add_figures(writer, "\n  t*: ", figures, "");
    add_line(writer, "");
}

bool profile_text_write(enum profile_text_kind kind, uint64_t first_sequence,
                        profile_text_sink *take, void *context)
{
    char buffer[BUFFER_BYTES];
    struct writer writer = {
        .kind = kind,
        .interval_bytes = reader_interval_bytes(),
        .take = take,
        .context = context,
        .text = text_over(buffer, sizeof buffer),
    };
    struct stack_row row;
    add_heading(&writer, first_sequence, &row);
    for (row.id = 0; !writer.has_failed && sample_store_next(&row, first_sequence);)
        add_stack(&writer, &row);
    add_line(&writer, "\nMAPPED_LIBRARIES:");
    os_each_mapping(add_line, &writer);
    flush(&writer);
    return !writer.has_failed;
}

static bool write_to_file(void *fd, const char *data, size_t bytes)
{
    return os_file_write(*(int *)fd, data, bytes);
}

/* These formats have no place to say it. Once is enough, since dumps may come by the thousand. */
static void report_dropped_samples(void)
{
    static atomic_bool is_reported;
    if (sample_store_totals().dropped_count > 0 && !atomic_exchange(&is_reported, true))
        os_complain("heap profiles may show too little, since there was no room for some samples "
                    "(choose a longer sampling interval)");
}

bool profile_text_write_file(enum profile_text_kind kind, uint64_t first_sequence, const char *path)
{
    int fd = os_file_create(path);
    bool is_written = fd >= 0 && profile_text_write(kind, first_sequence, write_to_file, &fd);
    if (fd >= 0)
        os_file_close(fd);
    if (is_written) {
        report_dropped_samples();
    } else {
        char message[BUFFER_BYTES];
        struct text text = text_over(message, sizeof message);
        text_add(&text, "cannot write the heap profile ");
        text_add(&text, path);
        text_add(&text, " (check its directory, and the free space there)");
        os_complain(message);
    }
    return is_written;
}
