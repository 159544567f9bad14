/* The screens of `tcmctl stats`. */
#pragma once

#include "proto/common/report.h"

#include <jansson.h>

/* Emits one process, with its size classes and threads if its report holds them. */
void stats_view_process(const Tcm__Process *process);

/* Emits the totals of a listing from describe_all, and the same by unit. */
void stats_view_host(const json_t *listing);
