/* This process's tunables: one value per source, and the one in force.
 *
 * Threads: anyone may read the value and source in force. The rest needs the housekeeping lock, and
 * is reached through housekeeping.h, which also makes a change take effect. */
#pragma once

#include "libclient/os/compiler.h"
#include "proto/tunables.h"

struct setting {
    int64_t values[SOURCE_COUNT]; /* that of SOURCE_DEFAULT is in the table of tunables */
    _Atomic uint32_t source_mask; /* bit n: source n holds a value */
};

/* Sets or unsets tunables of one source. Values must be in range. */
struct settings_change {
    enum tunable_source source;
    uint32_t set_mask; /* bit n: tunable n */
    uint32_t unset_mask;
    int64_t values[TUNABLE_COUNT];
};

extern HIDDEN _Atomic int64_t settings_in_force[TUNABLE_COUNT];
extern HIDDEN struct setting settings_by_source[TUNABLE_COUNT];

static inline int64_t settings_value(enum tunable_id id)
{
    return load_relaxed(settings_in_force[id]);
}

static inline size_t settings_size(enum tunable_id id)
{
    return (size_t)settings_value(id);
}

static inline uint32_t settings_source_mask(enum tunable_id id)
{
    return load_relaxed(settings_by_source[id].source_mask) | 1U << SOURCE_DEFAULT;
}

static inline enum tunable_source settings_source(enum tunable_id id)
{
    return (enum tunable_source)highest_bit(settings_source_mask(id));
}

static inline void settings_change_set(struct settings_change *change, enum tunable_id id,
                                       int64_t value)
{
    change->set_mask |= 1U << id;
    change->values[id] = value;
}

/* Unsets first, then sets. */
void settings_apply(const struct settings_change *change);

/* False if applying it would leave everything as it is. It may err towards true. Anyone may call.
 */
bool settings_would_change(const struct settings_change *change);

/* Rises with every change. */
uint64_t settings_revision(void);
