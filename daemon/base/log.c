#include "daemon/base/log.h"

#include "common/printable.h"
#include "daemon/base/rate.h"

#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>

enum {
    LINES_PER_S = 100,
    MAX_MESSAGE_BYTES = 1000 /* escaped, it still fits the one write that poll has promised */
};

/* systemd.exec(5): $JOURNAL_STREAM names the journal's stream by device and inode. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    char ours[48];
    snprintf(ours, sizeof ours, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static bool write_line(int priority, const char *message)
{
    struct pollfd output = {.fd = STDERR_FILENO, .events = POLLOUT};
    if (poll(&output, 1, 0) != 1 || !(output.revents & POLLOUT))
        return false;
    CLEANUP(cleanup_free) char *line = printable(message);
    if (stderr_is_journal())
        return fprintf(stderr, "<%d>%s\n", priority, line) > 0;
    return fprintf(stderr, "tcmd: %s\n", line) > 0;
}

void log_line(int priority, const char *format, ...)
{
    static struct rate rate;
    static uint64_t dropped_count;
    char message[MAX_MESSAGE_BYTES];

    if (priority > LOG_ERR && !rate_allows(&rate, LINES_PER_S, monotonic_ms())) {
        dropped_count++;
        return;
    }
    if (dropped_count > 0) {
        snprintf(message, sizeof message, "dropped %" PRIu64 " lines of this log", dropped_count);
        if (write_line(LOG_WARNING, message))
            dropped_count = 0;
    }
    WITH_ARGUMENTS(format, vsnprintf(message, sizeof message, format, arguments));
    if (!write_line(priority, message))
        dropped_count++;
}
