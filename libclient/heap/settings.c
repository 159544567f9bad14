#include "libclient/heap/settings.h"

_Static_assert(TUNABLE_COUNT < 32, "sets of tunables are 32-bit masks");

/* Static defaults, because malloc runs before any constructor. */
_Atomic int64_t settings_in_force[TUNABLE_COUNT] = {
#define X(id, name, unit, least, most, default_value, ...) [TUNABLE_##id] = (default_value),
    TUNABLE_TABLE(X)
#undef X
};

struct setting settings_by_source[TUNABLE_COUNT];
static _Atomic uint64_t revision;

void settings_apply(const struct settings_change *change)
{
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        struct setting *setting = &settings_by_source[id];
        uint32_t source_mask = load_relaxed(setting->source_mask);
        if (change->unset_mask & 1U << id)
            source_mask &= ~(1U << change->source);
        if (change->set_mask & 1U << id) {
            source_mask |= 1U << change->source;
            setting->values[change->source] = change->values[id];
        }
        store_relaxed(setting->source_mask, source_mask);
        store_relaxed(settings_in_force[id], source_mask ? setting->values[settings_source(id)]
                                                         : tunable_specs[id].default_value);
    }
    /* Pairs with settings_revision: whoever sees the new revision sees the new values. */
    atomic_fetch_add_explicit(&revision, 1, memory_order_release);
}

bool settings_would_change(const struct settings_change *change)
{
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        if (change->unset_mask & 1U << id && settings_source_mask(id) & 1U << change->source)
            return true;
    return change->set_mask != 0;
}

uint64_t settings_revision(void)
{
    return atomic_load_explicit(&revision, memory_order_acquire);
}
