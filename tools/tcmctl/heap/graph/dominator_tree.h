/* The dominator tree. One object dominates another if every path from the roots to the second
 * passes through the first: free it, and nothing could reach the second.
 *
 * The reachable nodes are numbered so that a dominator comes before all that it dominates. The
 * graph's root is number 1, and 0 means none. */
#pragma once

#include <stdint.h>

struct dominators {
    uint32_t count;
    uint32_t *nodes;     /* by number */
    uint32_t *immediate; /* by number: the number of its nearest dominator */
};
