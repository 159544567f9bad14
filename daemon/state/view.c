#include "daemon/state/view.h"

#include "common/basics.h"
#include "proto/tunables.h"

#include <string.h>

void view_free(struct view *view)
{
    if (view->is_stored)
        fd_store_remove(view->owner);
    if (view->errand)
        event_free(view->errand);
    window_file_close(&view->file);
    access_release_window(view->access, view->account);
    free(view);
}

const char *view_read(struct view *view, struct view_report *into, bool *has_changed)
{
    struct window_figures figures = view->figures;
    const char *fault = window_file_read_figures(&view->file, &figures);
    *has_changed = memcmp(&figures, &view->figures, sizeof figures) != 0 ||
                   view->revision != window_file_revision(&view->file);
    view->figures = figures;

    tcm__report__init(&into->report);
    into->reading.is_whole = false;
    into->report.stats = view->figures.stats;
    into->report.n_stats = view->file.header.stat_count;
    MESSAGE_SET(into->report, agent_reason, (uint32_t)figures.agent_reason);
    return fault;
}

static uint32_t highest_source(uint64_t source_mask)
{
    return 63 - (uint32_t)__builtin_clzll(source_mask);
}

/* The tunable at that index as it will be once the orders have been obeyed. */
static struct window_tunable as_ordered(const struct window_reading *reading, size_t index)
{
    struct window_tunable tunable = reading->settings.tunables[index];
    for (size_t i = 0; i < WINDOW_ORDERED_SOURCES; i++) {
        const struct window_change *change = &reading->orders.changes[i];
        unsigned source = window_ordered_source(i);
        if (change->unset_mask & 1U << index)
            tunable.source_mask &= ~(1U << source);
        if (change->set_mask & 1U << index) {
            tunable.source_mask |= 1U << source;
            tunable.values[source] = change->values[index];
        }
    }
    tunable.source_mask |= 1U << SOURCE_DEFAULT;
    if (reading->orders.hold_ms > 0 && tunable.values[highest_source(tunable.source_mask)] == 0 &&
        strcmp(tunable.name, tunable_specs[TUNABLE_SAMPLE_INTERVAL_BYTES].name) == 0) {
        tunable.source_mask |= 1U << SOURCE_OPERATOR;
        tunable.values[SOURCE_OPERATOR] = TUNABLE_HELD_INTERVAL_BYTES;
    }
    return tunable;
}

static void describe_tunables(const struct view *view, struct view_report *into)
{
    into->report.tunables = into->tunable_pointers;
    into->report.n_tunables = view->file.header.tunable_count;
    for (size_t i = 0; i < into->report.n_tunables; i++) {
        struct window_tunable *now = &into->reading.settings.tunables[i];
        struct window_tunable ordered = as_ordered(&into->reading, i);
        Tcm__Tunable *row = into->tunable_pointers[i] = &into->tunables[i];
        tcm__tunable__init(row);
        row->name = now->name;
        MESSAGE_SET(*row, source_mask, (uint32_t)ordered.source_mask);
        MESSAGE_SET(*row, source, highest_source(ordered.source_mask));
        MESSAGE_SET(*row, value, ordered.values[row->source]);
        int64_t value_now = now->values[highest_source(now->source_mask)];
        if (value_now != row->value)
            MESSAGE_SET(*row, value_until_then, value_now);
    }
    MESSAGE_SET(into->report, release_is_waiting, into->reading.orders.wants_release != 0);
}

const char *view_add_tunables(struct view *view, struct view_report *into)
{
    uint64_t revision = window_file_revision(&view->file);
    const char *fault = window_file_read_settings(&view->file, &into->reading);
    if (fault || !into->reading.is_whole)
        return fault;
    view->revision = revision;
    describe_tunables(view, into);
    return NULL;
}

static void add_class(struct view_report *into, const struct window_class *class)
{
    size_t index = into->report.n_size_classes++;
    Tcm__SizeClass *row = into->class_pointers[index] = &into->classes[index];
    tcm__size_class__init(row);
    MESSAGE_SET(*row, object_bytes, class->object_bytes);
    MESSAGE_SET(*row, span_bytes, (uint64_t) class->span_kibibytes * KIB);
    MESSAGE_SET(*row, in_use_count, class->in_use_count);
    MESSAGE_SET(*row, thread_cache_count, class->thread_cache_count);
    MESSAGE_SET(*row, transfer_cache_count, class->transfer_cache_count);
    MESSAGE_SET(*row, central_cache_count, class->central_cache_count);
}

static void add_thread(struct view_report *into, const struct window_thread *thread)
{
    size_t index = into->report.n_threads++;
    Tcm__Thread *row = into->thread_pointers[index] = &into->threads[index];
    tcm__thread__init(row);
    MESSAGE_SET(*row, tid, (uint32_t)thread->tid);
    MESSAGE_SET(*row, cached_bytes, thread->cached_bytes);
    MESSAGE_SET(*row, share_bytes, thread->share_bytes);
    MESSAGE_SET(*row, slow_path_count, thread->slow_path_count);
    MESSAGE_SET(*row, idle_ms, thread->idle_ms);
}

void view_add_details(const struct view *view, const Tcm__ReportRequest *wanted,
                      struct view_report *into)
{
    if (!wanted->size_classes && !wanted->threads)
        return;
    struct window_details details;
    window_file_read_details(&view->file, &details);
    into->report.size_classes = into->class_pointers;
    into->report.threads = into->thread_pointers;
    for (size_t i = 0; wanted->size_classes && i < WINDOW_MAX_CLASSES; i++)
        if (details.classes[i].object_bytes)
            add_class(into, &details.classes[i]);
    for (size_t i = 0; wanted->threads && i < WINDOW_MAX_THREADS; i++)
        if (details.threads[i].tid)
            add_thread(into, &details.threads[i]);
}

/* The setting's index in the window, or -1. The process's own range counts, and not ours. */
static int check_setting(const struct view *view, const struct window_settings *settings,
                         const Tcm__Setting *setting, struct text *why)
{
    const char *name = setting->name ? setting->name : "";
    int id = tunable_find(name);
    for (int i = 0; i < (int)view->file.header.tunable_count; i++) {
        const struct window_tunable *tunable = &settings->tunables[i];
        if (strcmp(tunable->name, id < 0 ? name : tunable_specs[id].name) != 0)
            continue;
        if (!setting->has_value ||
            (tunable->least <= setting->value && setting->value <= tunable->most))
            return i;
        if (id < 0 || tunable_check((enum tunable_id)id, setting->value, why) == 0) {
            text_add(why, "that value is out of its libtcm's range for ");
            text_add(why, tunable->name);
        }
        return -1;
    }
    text_add(why, "its libtcm ");
    text_add(why, view->file.header.release);
    text_add(why, " has no tunable ");
    text_add_quoted(why, name);
    return -1;
}

static void order_unset(const struct window_reading *reading, struct window_change *change,
                        unsigned source, size_t index)
{
    change->set_mask &= ~(1U << index);
    if (as_ordered(reading, index).source_mask & 1U << source)
        change->unset_mask |= 1U << index;
}

bool view_order_change(const struct view *view, const Tcm__Apply *apply, struct view_report *from,
                       struct text *why)
{
    size_t slot = 0;
    while (slot < WINDOW_ORDERED_SOURCES && window_ordered_source(slot) != apply->source)
        slot++;
    if (slot == WINDOW_ORDERED_SOURCES) {
        text_add(why, "tcmd may set only auto, policy and operator values");
        return false;
    }

    struct window_reading *reading = &from->reading;
    struct window_change change = reading->orders.changes[slot];
    for (size_t i = 0; apply->replace && i < view->file.header.tunable_count; i++)
        order_unset(reading, &change, apply->source, i);
    from->report.skipped = from->skipped;
    for (size_t i = 0; i < apply->n_settings; i++) {
        const Tcm__Setting *setting = apply->settings[i];
        int index = check_setting(view, &reading->settings, setting, why);
        if (index < 0 && !apply->skip_invalid)
            return false;
        if (index < 0 && setting->name && from->report.n_skipped < ARRAY_LENGTH(from->skipped)) {
            from->skipped[from->report.n_skipped++] = setting->name;
        } else if (index >= 0 && setting->has_value) {
            change.set_mask |= 1U << index;
            change.values[index] = setting->value;
        } else if (index >= 0) {
            order_unset(reading, &change, apply->source, (size_t)index);
        }
    }
    reading->orders.changes[slot] = change;
    return true;
}

uint64_t view_send_orders(struct view *view, struct view_report *from)
{
    static const struct window_orders none;
    describe_tunables(view, from);
    if (memcmp(&from->reading.orders, &none, sizeof none) == 0)
        return from->reading.settings.obeyed_sequence;
    return window_file_write_orders(&view->file, &from->reading.orders);
}
