/* Quantities as people read them. Each comes back by value, so that one printf can take several:
 * printf("%s", human_bytes(n).text). */
#pragma once

#include "proto/tunables.h"

#include <sys/types.h>

struct human {
    char text[48];
};

/* Rounded: "812 B", "1.5 MiB", "230 GiB". */
struct human human_bytes(uint64_t bytes);

/* Rounded: "40 ms", "12 s", "5 min", "3 h", "2 d". */
struct human human_duration(uint64_t duration_ms);

/* Rounded: "950", "1.2k", "34M". */
struct human human_count(uint64_t count);

/* Exact, as it would be typed: "32M", "4s", "auto". */
struct human human_tunable(enum tunable_id id, int64_t value);
