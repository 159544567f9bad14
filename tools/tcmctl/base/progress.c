#include "tools/tcmctl/base/progress.h"

#include "common/basics.h"

enum {
    REDRAW_MS = 200
};

static bool is_shown;

void progress_show(const char *activity, uint64_t done, uint64_t total)
{
    static uint64_t next_ms;
    uint64_t now_ms = monotonic_ms();
    if (now_ms < next_ms)
        return;
    if (next_ms && isatty(STDERR_FILENO)) {
        fprintf(stderr, "\r%s: %.0f%%\033[K", activity, 100 * (double)done / (double)MAX(total, 1));
        is_shown = true;
    }
    next_ms = now_ms + REDRAW_MS;
}

void progress_clear(void)
{
    if (is_shown)
        fputs("\r\033[K", stderr);
    is_shown = false;
}
