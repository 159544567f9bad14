/* `tcmctl stats` for what no agent can answer for: a core dump, or a process that is stopped or has
 * no agent. The figures come from the heap's own records, and a process is not stopped for them. */
#pragma once

#include "common/report.h"
#include "tools/tcmctl/heap/analysis.h"

/* `source` is a pid or a core's path. `why`, if not NULL, says why tcmd did not serve. Returns the
 * exit status. */
int direct_stats_show(const char *source, const Tcm__ReportRequest *wanted, const char *why);

/* What that shows, for an analysis that is open. */
json_t *direct_stats_describe(struct analysis *analysis, const char *source,
                              const Tcm__ReportRequest *wanted, const char *why);
