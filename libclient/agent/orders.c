#include "libclient/agent/orders.h"

#include "libclient/agent/figures.h"
#include "libclient/agent/sampling_hold.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/profile/sample_store.h"

static void apply(const struct window_change *ordered, enum tunable_source source)
{
    struct settings_change change = {.source = source};
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        int64_t value = ordered->values[id];
        change.unset_mask |= ordered->unset_mask & 1U << id;
        if (ordered->set_mask & 1U << id && value >= tunable_specs[id].least &&
            value <= tunable_specs[id].most)
            settings_change_set(&change, id, value);
    }
    sampling_hold_yield_to(&change);
    if (settings_would_change(&change))
        housekeeping_retune(&change);
}

static void hold_sampling(uint64_t token, uint64_t duration_ms)
{
    /* tcmd has answered for us that nothing was allocated so far. */
    if (duration_ms > 0 && settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) == 0)
        sample_store_reset_allocated();
    sampling_hold_set(token, (uint32_t)min_size(duration_ms, UINT32_MAX));
}

void orders_obey(void)
{
    static struct window_orders orders;
    struct window *window = pane_window();
    uint64_t sequence;
    if (!orders_are_waiting() ||
        !window_read(&window->orders_sequence, &window->orders, &orders, sizeof orders, &sequence))
        return;
    for (size_t i = 0; i < WINDOW_ORDERED_SOURCES; i++)
        apply(&orders.changes[i], (enum tunable_source)window_ordered_source(i));
    if (orders.hold_token)
        hold_sampling(orders.hold_token, orders.hold_ms);
    if (orders.wants_release) {
        figures_release_and_settle();
    }
    pane_anchor->obeyed_sequence = sequence;
    figures_take(NULL, true);
}

void orders_end_lease(void)
{
    struct settings_change change = {.source = SOURCE_AUTO, .unset_mask = ~0U};
    if (settings_would_change(&change))
        housekeeping_retune(&change);
}
