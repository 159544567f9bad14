#include "libclient/profile/ledger_writer.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/terms.h"
#include "libclient/os/process.h"
#include "libclient/os/shared.h"
#include "libclient/os/shared_view.h"
#include "libclient/profile/module_list.h"
#include "libclient/profile/sampling_rate.h"

#define VIEW_STEP_BYTES KIBIBYTES(64)
/* Rows leave this much, so that those in a full ledger can still be named. */
#define MODULE_RESERVE_BYTES KIBIBYTES(64)
#define ROW_BYTES(depth) (sizeof(struct ledger_row) + (depth) * sizeof(uint64_t))
enum {
    STACKLESS_ROW = LEDGER_UNIT_BYTES,
    MAX_ROW_UNITS = ROW_BYTES(MAX_STACK_DEPTH) / LEDGER_UNIT_BYTES + 1,
};

static struct ledger_anchor no_anchor;
static struct ledger_anchor *_Atomic anchor = &no_anchor;
static struct os_shared_view view; /* also in a child, whose anchor has forgotten it */
/* Of a failure that came before the window did, as that of a first allocation does. */
static _Atomic size_t untold_failed_bytes;

static struct {
    struct ledger_header header;
    size_t module_count;
    uint32_t failure_row;
    uint32_t free_rows[MAX_ROW_UNITS + 1]; /* by length, and chained through `depth` */
    uint64_t live_bytes;
    uint64_t peak_bytes;
} ledger;

static void *at(size_t offset)
{
    return view.start + WINDOW_BYTES + offset;
}

static void put(uint64_t *word, uint64_t value)
{
    __atomic_store_n(word, value, __ATOMIC_RELEASE);
}

static size_t row_bytes(size_t depth)
{
    return round_up(ROW_BYTES(depth), LEDGER_UNIT_BYTES);
}

/* A signal handler that forks must find `view` true: its child may go on with this very write. */
static bool extend_view(size_t bytes)
{
    uint64_t signal_mask = os_block_signals();
    struct window *window = anchor->window;
    bool is_extended = window && os_shared_view_extend(&view, window, bytes);
    os_restore_signals(signal_mask);
    return is_extended;
}

static bool make_room(size_t used_bytes, size_t reserve_bytes)
{
    size_t bytes = round_up(WINDOW_BYTES + used_bytes, VIEW_STEP_BYTES);
    return bytes + reserve_bytes <= anchor->file_bytes &&
           (bytes <= view.bytes || extend_view(bytes));
}

/* Returns its offset, or 0. A reader sees it after the next ledger_writer_show. */
static uint32_t cut(enum ledger_kind kind, size_t bytes)
{
    size_t offset = ledger.header.used_bytes;
    if (!make_room(offset + bytes, kind == LEDGER_KIND_ROW ? MODULE_RESERVE_BYTES : 0))
        return 0;
    *(struct ledger_record *)at(offset) = (struct ledger_record){(uint32_t)bytes, kind};
    ledger.header.used_bytes += bytes;
    return (uint32_t)offset;
}

void ledger_writer_move_to(struct ledger_anchor *new_anchor, struct window *window,
                           size_t file_bytes)
{
    os_shared_view_close(&view);
    new_anchor->is_open = false;
    new_anchor->file_bytes = file_bytes;
    new_anchor->window = window;
    anchor = new_anchor;
    if (untold_failed_bytes)
        ledger_writer_count_failure(atomic_exchange(&untold_failed_bytes, 0));
}

bool ledger_writer_is_open(void)
{
    return anchor->is_open;
}

static void write_stack(uint32_t offset, const uintptr_t frames[], size_t depth)
{
    struct ledger_row *row = at(offset);
    window_copy(row->frames, frames, depth * sizeof *frames);
    put(&row->depth, depth);
    put(&row->id, ledger_stack_id(frames, depth));
}

bool ledger_writer_open(void)
{
    if (!anchor->window || !make_room(STACKLESS_ROW + row_bytes(0), MODULE_RESERVE_BYTES))
        return false;
    ledger = (__typeof__(ledger)){.header = {.version = LEDGER_VERSION,
                                             .used_bytes = STACKLESS_ROW,
                                             .begun_ms = (uint64_t)os_unix_time_ms(),
                                             .epochs[LEDGER_MARK_PEAK] = 1}};
    write_stack(cut(LEDGER_KIND_ROW, row_bytes(0)), NULL, 0);
    return anchor->is_open = true;
}

static uint32_t reuse_row(size_t bytes)
{
    uint32_t *first = &ledger.free_rows[bytes / LEDGER_UNIT_BYTES];
    uint32_t offset = *first;
    if (!offset)
        return 0;
    uint64_t next = ((const struct ledger_row *)at(offset))->depth;
    bool is_sound = next % LEDGER_UNIT_BYTES == 0 && next <= ledger.header.used_bytes - bytes;
    *first = is_sound ? (uint32_t)next : 0;
    return offset;
}

uint32_t ledger_writer_take_row(const uintptr_t *frames, size_t depth)
{
    size_t bytes = row_bytes(depth);
    uint32_t offset = depth ? reuse_row(bytes) ?: cut(LEDGER_KIND_ROW, bytes) : 0;
    if (!offset)
        return STACKLESS_ROW;
    write_stack(offset, frames, depth);
    return offset;
}

bool ledger_writer_give_row(uint32_t offset, size_t depth)
{
    if (offset == STACKLESS_ROW)
        return true;
    struct ledger_row *row = at(offset);
    for (enum ledger_mark mark = 0; mark < LEDGER_MARK_EVEN; mark++)
        if (ledger_amount_at(row, mark, ledger.header.epochs[mark])->sample_count > 0)
            return false;
    put(&row->id, 0);
    for (enum ledger_mark mark = LEDGER_MARK_EVEN; mark < LEDGER_MARK_COUNT; mark++)
        put(&row->marks[mark].epoch, 0);
    uint32_t *first = &ledger.free_rows[row_bytes(depth) / LEDGER_UNIT_BYTES];
    put(&row->depth, *first);
    *first = offset;
    return true;
}

static void remember_marks(struct ledger_row *row)
{
    uint64_t unix_ms = (uint64_t)os_unix_time_ms();
    for (enum ledger_mark mark = 0; mark < LEDGER_MARK_COUNT; mark++) {
        uint64_t epoch = ledger_epoch(&ledger.header, mark, unix_ms);
        if (row->marks[mark].epoch == epoch)
            continue;
        window_copy(&row->marks[mark].amount, &row->live, sizeof row->live);
        put(&row->marks[mark].epoch, epoch);
    }
}

/* `sign` is 1 or -1. */
static void count(struct ledger_row *row, const struct sample *sample, int64_t sign)
{
    uint64_t factor = (uint64_t)sign;
    uint64_t bytes = factor * estimate_round(sample->weight * (double)sample->requested_bytes);
    struct ledger_amount live = row->live;
    live.sample_count += factor;
    live.object_parts += factor * estimate_round(sample->weight * LEDGER_PARTS_PER_OBJECT);
    live.bytes += bytes;
    live.usable_bytes += factor * estimate_round(sample->weight * (double)sample->usable_bytes);
    window_copy(&row->live, &live, sizeof live);

    ledger.live_bytes += bytes;
    if (ledger.live_bytes > ledger.peak_bytes) {
        ledger.peak_bytes = ledger.live_bytes;
        ledger.header.epochs[LEDGER_MARK_PEAK]++;
    }
}

void ledger_writer_carry_over(uint32_t row, const struct sample *sample)
{
    count(at(row), sample, 1);
}

void ledger_writer_add(uint32_t row, const struct sample *sample)
{
    remember_marks(at(row));
    count(at(row), sample, 1);
}

void ledger_writer_remove(uint32_t row, const struct sample *sample)
{
    remember_marks(at(row));
    count(at(row), sample, -1);
}

void ledger_writer_show(const struct sample_totals *totals)
{
    for (uint32_t offset; ledger.module_count < module_list_count &&
                          (offset = cut(LEDGER_KIND_MODULE, sizeof *module_list));)
        window_copy(at(offset), &module_list[ledger.module_count++], sizeof *module_list);

    struct sampling_rate rate = sampling_rate_now();
    struct ledger_header *header = &ledger.header;
    header->interval_bytes = rate.interval_bytes;
    header->is_automatic = rate.is_automatic;
    header->unsampled_bytes = rate.unsampled_bytes;
    header->next_sequence = totals->next_sequence;
    header->dropped_count = totals->dropped_count;
    header->padding_bytes = totals->padding_bytes;
    window_copy(at(0), header, sizeof *header);
    struct window *window = anchor->window;
    if (!window)
        return;
    put(&window->life.heap_bytes, footprint_bytes());
    put(&window->figures.sample_count, totals->next_sequence);
}

void ledger_writer_mark_failure(const uintptr_t frames[], size_t depth)
{
    ledger.header.epochs[LEDGER_MARK_FAILURE]++;
    if (!ledger.failure_row)
        ledger.failure_row = cut(LEDGER_KIND_FAILURE, row_bytes(MAX_STACK_DEPTH));
    if (ledger.failure_row)
        write_stack(ledger.failure_row, frames, depth);
}

void ledger_writer_count_failure(size_t bytes)
{
    struct window *window = anchor->window;
    if (!window) {
        store_relaxed(untold_failed_bytes, bytes);
        return;
    }
    put(&window->life.failed_bytes, bytes);
    put(&window->life.failed_heap_bytes, footprint_bytes());
    __atomic_fetch_add(&window->life.failure_count, 1, __ATOMIC_RELEASE);
}

void ledger_writer_after_fork_in_child(void)
{
    if (view.start && !os_shared_forget(view.start, view.bytes))
        view = (struct os_shared_view){0};
    if (untold_failed_bytes)
        untold_failed_bytes = 0;
    /* Read first: the page is zero already, as a rule, and a write would make it resident. */
    if (anchor->window) {
        anchor->window = NULL;
        anchor->is_open = false;
    }
}
