/* The screens of `tcmctl stats`. */
#pragma once

#include "common/report.h"

#include <jansson.h>

/* One process, with its size classes and threads if its report holds them. */
json_t *stats_view_describe(const Tcm__Process *process);
void stats_view_emit(json_t *described);

/* The totals of a listing from describe_all, and the same by unit. */
json_t *stats_view_describe_host(const json_t *listing);
void stats_view_emit_host(json_t *described);
