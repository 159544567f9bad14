#include "libclient/compat/profile_text.h"

#include "libclient/heap/settings.h"
#include "libclient/os/file.h"
#include "libclient/profile/sample_store.h"

#include <string.h>

enum {
    BUFFER_BYTES = 2048
};

struct writer {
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

static struct figures figures_of(const struct stack_row *row, enum profile_text_kind kind)
{
    struct estimate sampled = {(double)row->sample_count, (double)row->sampled_bytes};
    return kind == PROFILE_TEXT_SAMPLES ? (struct figures){sampled, sampled}
                                        : (struct figures){row->live, row->allocated};
}

static void add_pair(struct text *text, struct estimate estimate)
{
    text_add_int(text, (int64_t)estimate_round(estimate.objects));
    text_add(text, ": ");
    text_add_int(text, (int64_t)estimate_round(estimate.bytes));
}

static void add_figures(struct writer *writer, struct figures figures)
{
    struct text *text = room_for(writer, 160);
    add_pair(text, figures.live);
    text_add(text, " [");
    add_pair(text, figures.allocated);
    text_add(text, "] @");
}

static void add_heading(struct writer *writer, enum profile_text_kind kind, uint64_t first_sequence,
                        struct stack_row *row)
{
    struct figures sum = {0};
    for (row->id = 0; sample_store_next(row, first_sequence);) {
        struct figures figures = figures_of(row, kind);
        sum.live.objects += figures.live.objects;
        sum.live.bytes += figures.live.bytes;
        sum.allocated.objects += figures.allocated.objects;
        sum.allocated.bytes += figures.allocated.bytes;
    }
    text_add(&writer->text, "heap profile: ");
    add_figures(writer, sum);
    text_add(&writer->text, kind == PROFILE_TEXT_SAMPLES ? " heap_v2/" : " heapprofile");
    if (kind == PROFILE_TEXT_SAMPLES)
        text_add_int(&writer->text, settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES));
    text_add(&writer->text, "\n");
}

static bool add_line(void *writer, const char *line)
{
    struct text *text = room_for(writer, strlen(line) + 1);
    text_add(text, line);
    text_add(text, "\n");
    return true;
}

bool profile_text_write(enum profile_text_kind kind, uint64_t first_sequence,
                        profile_text_sink *take, void *context)
{
    char buffer[BUFFER_BYTES];
    struct writer writer = {
        .take = take, .context = context, .text = text_over(buffer, sizeof buffer)};
    struct stack_row row;
    add_heading(&writer, kind, first_sequence, &row);
    for (row.id = 0; !writer.has_failed && sample_store_next(&row, first_sequence);) {
        struct figures figures = figures_of(&row, kind);
        if (figures.live.objects + figures.allocated.objects == 0)
            continue;
        add_figures(&writer, figures);
        for (size_t i = 0; i < row.depth; i++) {
            text_add(room_for(&writer, 24), " ");
            text_add_hex(&writer.text, row.frames[i]);
        }
        add_line(&writer, "");
    }
    add_line(&writer, "\nMAPPED_LIBRARIES:");
    os_each_mapping(add_line, &writer);
    flush(&writer);
    return !writer.has_failed;
}
