#include "libclient/agent/pane.h"

#include "libclient/heap/census.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/settings.h"
#include "libclient/os/shared.h"
#include "libclient/profile/sample_store.h"
#include "proto/text.h"

#include <errno.h>
#include <string.h>

_Static_assert((int)CLASS_COUNT <= WINDOW_MAX_CLASSES, "a window holds every class");

static struct pane_anchor no_anchor;
struct pane_anchor *_Atomic pane_anchor = &no_anchor;

static void *mapping; /* also in a child, whose anchor has forgotten it */
static uint64_t shown_revision;
static _Atomic enum agent_reason reason;
static atomic_bool has_exited;
static size_t inherited_bytes;
WRITTEN_AT_LOAD static char program_name[sizeof(((struct window_life *)0)->name)];

/* Later, the program may have changed or freed what that points to. */
void pane_note_name(void)
{
    const char *name = program_invocation_short_name;
    for (size_t i = 0; name && i + 1 < sizeof program_name && name[i]; i++)
        program_name[i] = name[i];
}

static void write_header(struct window *window)
{
    struct window_header header = {
        WINDOW_MAGIC, WINDOW_VERSION, WINDOW_OLDEST_READER, TCM_VERSION, STAT_COUNT, TUNABLE_COUNT,
    };
    window_copy(&window->header, &header, sizeof header);
    struct window_life life = {.is_kept = true, .inherited_bytes = inherited_bytes};
    memcpy(life.name, program_name, sizeof life.name);
    window_copy(&window->life, &life, sizeof life);
}

/* Only what is written takes memory, unless the host gives huge pages to any shared file that can
 * hold one. So the file is smaller than that, but for a process that was started to be profiled. */
static size_t wanted_file_bytes(void)
{
    return settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) > 0 ? WINDOW_MAX_BYTES
                                                             : OS_HUGE_PAGE_BYTES - KIBIBYTES(64);
}

int pane_make(void)
{
    struct pane_anchor *anchor = pane_anchor == &no_anchor ? os_shared_make_anchor() : pane_anchor;
    if (!anchor)
        return -ENOMEM;
    pane_anchor = anchor;
    size_t file_bytes = wanted_file_bytes();
    int fd = os_shared_map("tcm-window", WINDOW_BYTES, &file_bytes, &mapping);
    if (fd < 0)
        return fd;
    write_header(mapping);
    shown_revision = UINT64_MAX;
    anchor->obeyed_sequence = 0;
    sample_store_move_ledger(&anchor->file, mapping, file_bytes);
    if (has_exited)
        pane_show_exit();
    pane_show_reason(reason);
    return fd;
}

void pane_show_stats(const uint64_t stats[STAT_COUNT])
{
    struct window *window = pane_window();
    if (!window)
        return;
    window_copy(window->figures.stats, stats, STAT_COUNT * sizeof *stats);
    window_copy(&window->figures.stats[STAT_FAILED_ALLOCATIONS], &(uint64_t){heap_failure_count},
                sizeof *stats);
    window_copy(&window->life.heap_bytes, &(uint64_t){footprint_bytes()}, sizeof(uint64_t));
}

static void show_tunable(struct window_tunable *place, enum tunable_id id)
{
    const struct tunable_spec *spec = &tunable_specs[id];
    struct window_tunable row = {
        .least = spec->least, .most = spec->most, .source_mask = settings_source_mask(id)};
    struct text name = text_over(row.name, sizeof row.name);
    text_add(&name, spec->name);
    row.values[SOURCE_DEFAULT] = spec->default_value;
    for (size_t source = SOURCE_DEFAULT + 1; source < SOURCE_COUNT; source++)
        row.values[source] = settings_by_source[id].values[source];
    window_copy(place, &row, sizeof row);
}

void pane_show_settings(void)
{
    struct window *window = pane_window();
    uint64_t obeyed_sequence = pane_anchor->obeyed_sequence;
    /* Both only rise, so their sum changes whenever one does. */
    uint64_t revision = settings_revision() + obeyed_sequence;
    if (!window || revision == shown_revision)
        return;
    shown_revision = revision;
    uint64_t sequence = window_begin_write(&window->settings_sequence);
    window_copy(&window->settings.obeyed_sequence, &obeyed_sequence, sizeof obeyed_sequence);
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        show_tunable(&window->settings.tunables[id], id);
    window->settings_sequence = sequence;
}

static uint32_t clipped(uint64_t number)
{
    return (uint32_t)min_size(number, UINT32_MAX);
}

static void show_classes(struct window_class rows[])
{
    static struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct class_census *counted = &classes[class_id];
        const struct size_class *shape = &size_classes[class_id];
        struct window_class row = {
            .object_bytes = counted->span_count ? shape->object_bytes : 0,
            .span_kibibytes = clipped(counted->span_count * shape->span_pages * PAGE_BYTES >> 10),
            .in_use_count = counted->in_use_count,
            .thread_cache_count = clipped(counted->thread_cache_count),
            .transfer_cache_count = clipped(counted->transfer_cache_count),
            .central_cache_count = counted->central_cache_count,
        };
        window_copy(&rows[class_id], &row, sizeof row);
    }
}

static void show_threads(struct window_thread rows[])
{
    static struct thread_census threads[WINDOW_MAX_THREADS];
    size_t count = census_threads(threads, WINDOW_MAX_THREADS);
    for (size_t i = 0; i < WINDOW_MAX_THREADS; i++) {
        const struct thread_census *counted = i < count ? &threads[i] : &(struct thread_census){0};
        struct window_thread row = {(uint64_t)counted->thread_id, counted->cached_bytes,
                                    counted->share_bytes, counted->slow_path_count,
                                    (uint64_t)counted->idle_ms};
        window_copy(&rows[i], &row, sizeof row);
    }
}

void pane_show_details(void)
{
    struct window *window = pane_window();
    if (!window)
        return;
    show_classes(window->details.classes);
    show_threads(window->details.threads);
    window_copy(&window->figures.sample_count, &(uint64_t){sample_store_totals().next_sequence},
                sizeof(uint64_t));
}

void pane_show_exit(void)
{
    struct window *window = pane_window();
    has_exited = true;
    if (window)
        window_copy(&window->life.has_exited, &(uint64_t){true}, sizeof(uint64_t));
}

void pane_show_reason(enum agent_reason new_reason)
{
    reason = new_reason;
    struct window *window = pane_window();
    if (window)
        window_copy(&window->figures.agent_reason, &(uint64_t){new_reason}, sizeof(uint64_t));
}

enum agent_reason pane_reason(void)
{
    return reason;
}

void pane_after_fork_in_child(void)
{
    if (mapping && !os_shared_forget(mapping, WINDOW_BYTES))
        mapping = NULL;
    ledger_writer_after_fork_in_child();
    inherited_bytes = footprint_bytes();
    has_exited = false;
}
