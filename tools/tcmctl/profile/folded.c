#include "tools/tcmctl/profile/formats.h"

#include <inttypes.h>

static void write_stack(const struct trace *trace, uint64_t bytes, FILE *file)
{
    for (size_t level = 0; level < trace->depth; level++) {
        if (level > 0)
            fputc(';', file);
        for (const char *next = profile_function_at(trace, level)->name; *next; next++)
            fputc(*next == ';' ? ':' : *next, file);
    }
    fprintf(file, " %" PRIu64 "\n", bytes);
}

void format_folded(const struct profile *profile, FILE *file)
{
    const struct trace *end = profile->traces + profile->trace_count;
    uint64_t bytes = 0;
    for (const struct trace *trace = profile->traces; trace < end; trace++) {
        bytes += trace->bytes;
        const struct trace *next = trace + 1;
        if (next < end && next->depth == trace->depth &&
            profile_shared_depth(trace, next) == trace->depth)
            continue;
        if (bytes > 0)
            write_stack(trace, bytes, file);
        bytes = 0;
    }
}
