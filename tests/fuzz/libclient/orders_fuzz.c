/* libtcm's reading of its window, over a heap that is in use. An input is tcmd's two words and its
 * orders, and then what a tcmd has no business writing. Orders that are whole are obeyed as far as
 * they are valid, and nothing else changes. */
#include "libclient/agent/offer.h"
#include "libclient/agent/orders.h"
#include "libclient/agent/sampling_hold.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/profile/sampled_heap.h"
#include "tests/fuzz/fuzz.h"

#include <unistd.h>

struct input {
    uint64_t orders_sequence;
    int64_t attended_ms;
    struct window_orders orders;
    uint64_t settings_sequence;
    struct window_header header;
    struct window_settings settings;
};

/* A value for the orders to unset or replace. */
static void preset(enum tunable_source source)
{
    struct settings_change change = {.source = source, .unset_mask = ~0U};
    settings_change_set(&change, TUNABLE_HUGE_PAGES, 0);
    housekeeping_retune(&change);
}

static void check_source(enum tunable_source source, const struct window_change *change,
                         bool may_be_held)
{
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        if (may_be_held && source == SOURCE_OPERATOR && id == TUNABLE_SAMPLE_INTERVAL_BYTES)
            continue;
        int64_t value = change->values[id];
        bool is_set = change->set_mask >> id & 1 && value >= tunable_specs[id].least &&
                      value <= tunable_specs[id].most;
        bool is_kept = id == TUNABLE_HUGE_PAGES && !(change->unset_mask >> id & 1);
        FUZZ_CHECK((settings_source_mask(id) >> source & 1) == (is_set || is_kept));
        if (is_set || is_kept)
            FUZZ_CHECK(settings_by_source[id].values[source] == (is_set ? value : 0));
    }
}

static void check_settings(const struct window_orders *obeyed)
{
    for (size_t i = 0; i < WINDOW_ORDERED_SOURCES; i++)
        check_source(window_ordered_source(i), &obeyed->changes[i], obeyed->hold_token != 0);
    check_source(SOURCE_ENV, &(struct window_change){0}, false);
    check_source(SOURCE_PROGRAM, &(struct window_change){0}, false);
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        FUZZ_CHECK(settings_value(id) >= tunable_specs[id].least &&
                   settings_value(id) <= tunable_specs[id].most);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {0};
    memcpy(&input, data, min_size(size, sizeof input));
    sampling_hold_expire(INT64_MAX);
    for (enum tunable_source source = SOURCE_DEFAULT + 1; source < SOURCE_COUNT; source++)
        preset(source);
    FUZZ_CHECK(close(pane_make()) == 0);

    struct window *window = pane_window();
    window->header = input.header;
    window->settings = input.settings;
    window->settings_sequence = input.settings_sequence;
    window->orders = input.orders;
    window->orders_sequence = input.orders_sequence;
    window->attended_ms = input.attended_ms;

    void *object = sampled_heap_allocate(0, 1 + size * size, false);
    FUZZ_CHECK(object);
    orders_obey();
    FUZZ_CHECK(!orders_are_waiting());
    bool is_whole = input.orders_sequence != 0 && input.orders_sequence % 2 == 0;
    check_settings(is_whole ? &input.orders : &(struct window_orders){0});
    if (is_whole)
        FUZZ_CHECK(window->settings.obeyed_sequence == input.orders_sequence &&
                   window->settings_sequence % 2 == 0);
    if (!offer_is_attended(ORDERS_LEASE_MS))
        orders_end_lease();

    void *resized = sampled_heap_reallocate(object, 1 + size);
    FUZZ_CHECK(resized);
    sampled_heap_free(resized);
    return 0;
}
