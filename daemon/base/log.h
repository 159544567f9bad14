/* tcmd's log: one line per message on stderr, with a priority prefix if that is the journal.
 * Messages may hold anything; control characters are escaped. Beyond 100 lines a second they are
 * counted and dropped, and so is a line that the reader has no room for: logging never blocks. */
#pragma once

#include "common/basics.h"

#include <syslog.h>

PRINTF_LIKE(2) void log_line(int priority, const char *format, ...);

#define log_error(...) log_line(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_line(LOG_INFO, __VA_ARGS__)
