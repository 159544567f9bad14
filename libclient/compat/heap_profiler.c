#include "libclient/compat/heap_profiler.h"

#include "libclient/compat/gperftools.h"
#include "libclient/compat/profile_text.h"
#include "libclient/compat/variables.h"
#include "libclient/heap/call.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/complain.h"
#include "libclient/os/file.h"
#include "libclient/os/process.h"
#include "libclient/profile/sample_store.h"
#include "libclient/profile/sampled_heap.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* gperftools records every allocation, so its users expect finer figures than 512 KiB gives. */
#define INTERVAL_BYTES KIBIBYTES(64)
enum {
    MAX_PATH_BYTES = 1024,
    /* In HEAPPROFILE's first byte: gperftools' sign that a program has inherited the name. */
    INHERITED_MARK = 0x80,
};

enum state {
    STOPPED,
    CHANGING,
    RUNNING
};

/* A dump is due when a figure has risen by its step since the last one. */
enum trigger {
    TRIGGER_ALLOCATED,
    TRIGGER_FREED,
    TRIGGER_IN_USE,
    TRIGGER_SECONDS,
    TRIGGER_COUNT
};

static _Atomic enum state state;
/* Written while the state is CHANGING. */
static struct {
    char prefix[MAX_PATH_BYTES];
    int owner_id;                        /* any other process adds its id to the prefix */
    enum tunable_source sampling_source; /* SOURCE_DEFAULT if sampling was on already */
    uint64_t first_sequence;
    uint64_t steps[TRIGGER_COUNT];
} session;
static _Atomic int64_t dumped_at[TRIGGER_COUNT];
static _Atomic int64_t dump_count;
static atomic_bool is_signalled;

static void name_dump(char path[MAX_PATH_BYTES], int64_t number)
{
    struct text text = text_over(path, MAX_PATH_BYTES);
    text_add(&text, session.prefix);
    if (os_process_id() != session.owner_id) {
        text_add(&text, "_");
        text_add_int(&text, os_process_id());
    }
    text_add(&text, ".");
    for (int64_t place = 1000; place > number; place /= 10)
        text_add(&text, "0");
    text_add_int(&text, number);
    text_add(&text, ".heap");
}

static void dump(const char *reason)
{
    char path[MAX_PATH_BYTES];
    name_dump(path, ++dump_count);
    if (!profile_text_write_file(PROFILE_TEXT_ESTIMATES, session.first_sequence, path))
        return;
    char message[MAX_PATH_BYTES];
    struct text text = text_over(message, sizeof message);
    text_add(&text, "wrote the heap profile ");
    text_add(&text, path);
    text_add(&text, " (");
    text_add(&text, reason);
    text_add(&text, ")");
    os_complain(message);
}

/* Notes the figures if a dump is due or `is_forced`. Only one of several threads finds it due. */
static bool advance_triggers(bool is_forced)
{
    struct sample_totals totals = sample_store_totals();
    const int64_t figures[TRIGGER_COUNT] = {
        [TRIGGER_ALLOCATED] = (int64_t)totals.allocated_bytes,
        [TRIGGER_FREED] = (int64_t)(totals.allocated_bytes - totals.live_bytes),
        [TRIGGER_IN_USE] = (int64_t)totals.live_bytes,
        [TRIGGER_SECONDS] = os_now_ms() / 1000,
    };
    bool is_due = is_forced;
    for (size_t i = 0; !is_due && i < TRIGGER_COUNT; i++) {
        int64_t last = dumped_at[i];
        is_due = session.steps[i] > 0 && figures[i] - last >= (int64_t)session.steps[i] &&
                 atomic_compare_exchange_strong(&dumped_at[i], &last, figures[i]);
    }
    for (size_t i = 0; is_due && i < TRIGGER_COUNT; i++)
        if (figures[i] > dumped_at[i])
            dumped_at[i] = figures[i];
    return is_due;
}

static void dump_if_due(void)
{
    if (state != RUNNING)
        return;
    if (atomic_exchange(&is_signalled, false))
        dump("signal");
    else if (advance_triggers(false))
        dump("interval");
}

static void read_steps(void)
{
    uint64_t *steps = memset(session.steps, 0, sizeof session.steps);
    steps[TRIGGER_ALLOCATED] = MEBIBYTES(1024);
    steps[TRIGGER_IN_USE] = MEBIBYTES(100);
    variable_number("HEAP_PROFILE_ALLOCATION_INTERVAL", &steps[TRIGGER_ALLOCATED]);
    variable_number("HEAP_PROFILE_DEALLOCATION_INTERVAL", &steps[TRIGGER_FREED]);
    variable_number("HEAP_PROFILE_INUSE_INTERVAL", &steps[TRIGGER_IN_USE]);
    variable_number("HEAP_PROFILE_TIME_INTERVAL", &steps[TRIGGER_SECONDS]);
}

static bool start(const char *prefix, int owner_id, enum tunable_source source)
{
    if (!prefix || !atomic_compare_exchange_strong(&state, &(enum state){STOPPED}, CHANGING))
        return false;
    /* A new name starts at 0001; the same one goes on, and overwrites nothing. */
    if (strcmp(prefix, session.prefix) != 0)
        dump_count = 0;
    struct text text = text_over(session.prefix, sizeof session.prefix);
    text_add(&text, prefix);
    session.owner_id = owner_id;
    read_steps();
    sample_store_reset_allocated();
    session.first_sequence = sample_store_totals().next_sequence;
    dumped_at[TRIGGER_IN_USE] = 0;
    advance_triggers(true);

    bool is_sampling = settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) > 0;
    session.sampling_source = is_sampling ? SOURCE_DEFAULT : source;
    if (!is_sampling) {
        struct settings_change change = {.source = source};
        settings_change_set(&change, TUNABLE_SAMPLE_INTERVAL_BYTES, INTERVAL_BYTES);
        housekeeping_retune(&change);
    }
    sampled_heap_observe(dump_if_due);
    state = RUNNING;
    return true;
}

void HeapProfilerStart(const char *prefix)
{
    start(prefix, os_process_id(), SOURCE_PROGRAM);
}

void HeapProfilerStop(void)
{
    if (!atomic_compare_exchange_strong(&state, &(enum state){RUNNING}, CHANGING))
        return;
    sampled_heap_observe(NULL);
    if (session.sampling_source != SOURCE_DEFAULT)
        housekeeping_retune(&(struct settings_change){
            .source = session.sampling_source, .unset_mask = 1U << TUNABLE_SAMPLE_INTERVAL_BYTES});
    state = STOPPED;
}

int IsHeapProfilerRunning(void)
{
    return state == RUNNING;
}

void HeapProfilerDump(const char *reason)
{
    if (state == RUNNING)
        dump(reason ? reason : "");
}

static bool append(void *context, const char *data, size_t bytes)
{
    struct text *text = context;
    char *longer = realloc(text->data, text->length + bytes + 1);
    if (!longer)
        return false;
    memcpy(longer + text->length, data, bytes);
    text->data = longer;
    text->length += bytes;
    longer[text->length] = '\0';
    return true;
}

char *GetHeapProfile(void)
{
    struct text text = {0};
    if (append(&text, "", 0) && state == RUNNING)
        profile_text_write(PROFILE_TEXT_ESTIMATES, session.first_sequence, append, &text);
    return text.data;
}

/* If the signal may have interrupted the heap, the dump waits for the next sample. */
static void dump_on_signal(int number)
{
    (void)number;
    if (lock_is_held())
        is_signalled = true;
    else if (state == RUNNING)
        dump("signal");
}

static void remove_old_dumps(void)
{
    char path[MAX_PATH_BYTES];
    int64_t number = 0;
    do
        name_dump(path, ++number);
    while (os_file_remove(path));
}

void heap_profiler_start_if_asked(void)
{
    char *prefix = variable_text("HEAPPROFILE");
    if (!prefix || !*prefix)
        return;
    bool is_inherited = *prefix & INHERITED_MARK;
    *prefix = (char)(*prefix & ~INHERITED_MARK);
    bool has_started = start(prefix, is_inherited ? 0 : os_process_id(), SOURCE_ENV);
    *prefix = (char)(*prefix | INHERITED_MARK);

    if (has_started && variable_flag("HEAP_PROFILE_CLEANUP", true))
        remove_old_dumps();
    uint64_t number;
    if (variable_number("HEAPPROFILESIGNAL", &number) &&
        sigaction((int)number,
                  &(struct sigaction){.sa_handler = dump_on_signal, .sa_flags = SA_RESTART},
                  NULL) != 0)
        os_complain(
            "ignoring HEAPPROFILESIGNAL: it takes the number of a signal that can be caught");
}

void heap_profiler_dump_at_exit(void)
{
    if (state == RUNNING && !call_is_unsafe())
        dump("exit");
}
