/* The stress test: workers use the heap, and come and go, while other threads do chores on it. */
#pragma once

#include "tests/stress/calls.h"
#include "tests/stress/check.h"
#include "tests/support/heap_calls.h"
#include "tests/support/random.h"

/* Set once, halfway, before limits and kernel failures begin. Until then no allocation may fail. */
extern atomic_bool stress_is_lean;
extern _Atomic uint64_t stress_operation_count;

/* Does about this many random operations. What it holds at the end is freed or passed on. */
void work_for(uint64_t *random, size_t operation_count);

/* Checks and frees everything that has been passed on. */
void work_empty_mailboxes(void);

/* Does every kind of chore once, in random order. */
void chores_do_round(uint64_t *random);

/* For a thread that is alone. The first returns once the agent has ended, and the slow paths have
 * obeyed tcmd in its place. The second goes on from there. */
void solitude_lose_agent(void);
void solitude_earn_agent(uint64_t *random);
