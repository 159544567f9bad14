/* The flight recorder: keeps each process's history, and records an incident when a large process
 * ends without running exit, an allocation fails, memory keeps growing, or a cgroup turns critical.
 * docs/incidents.md has the rules. */
#pragma once

#include "daemon/recorder/ending.h"

/* Call it once a second. */
void recorder_look(struct recorder *recorder, uint64_t now_ms);
