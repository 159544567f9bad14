/* Everything that tcmd sets by itself. It feeds the tuner, lays what pressure calls for over the
 * tuner's decisions, and sends the result as each process's `auto` values, which any person's or
 * program's value overrides. */
#pragma once

#include "daemon/steering/pressure.h"
#include "daemon/steering/reprieve.h"
#include "daemon/steering/rules.h"
#include "daemon/steering/tuner.h"

struct steering {
    const struct rules *rules;
    const struct registry *registry;
    struct requests *requests;
    struct events *events;

    struct pressure pressure;
    struct event *round;
    uint64_t default_budget_bytes;
};

/* Of one process. */
struct steering_state {
    struct tuner_client tuner;
    struct watch *watch;
    enum pressure_level level; /* as last acted on */
    struct reprieve reprieve;
    bool was_reprieved;
    uint64_t advised_ms;
};

/* The parts that it uses must have been set. */
void steering_start(struct steering *steering, struct event_base *base,
                    size_t spare_descriptor_count);
void steering_free(struct steering *steering);

/* For a process that has arrived or moved to another cgroup, and one that has left. */
void steering_place(struct steering *steering, struct process *process);
void steering_remove(struct process *process);

/* Sends the process whatever has changed for it. */
void steering_update(struct steering *steering, struct process *process);

/* The budget of idle memory that is in force. */
uint64_t steering_budget_bytes(struct steering *steering);
