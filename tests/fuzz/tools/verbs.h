/* Every verb of `tcmctl heap` on what a fuzzer has made. */
#pragma once

#include "tests/fuzz/fuzz.h"
#include "tools/tcmctl/heap/verbs/verb.h"

#include <sys/mman.h>

static const struct analysis_options options = {DEPTH_CONTENTS, .can_lack_heap = true,
                                                .shows_contents = true};

static void run_verbs(struct analysis *analysis, uint64_t address)
{
    static const struct verb verbs[] = {VERB_TABLE(VERB_ENTRY)};
    const struct query query = {.address = address ? address : analysis->inventory.bounds.start,
                                .limit = 3,
                                .older = analysis};
    for (size_t i = 0; i < ARRAY_LENGTH(verbs); i++) {
        if (verbs[i].writes_file || (!verbs[i].can_lack_heap && !analysis->descriptor.address))
            continue;
        json_t *result = verbs[i].answer(analysis, &query);
        FUZZ_CHECK(result || analysis->image.why);
        if (result)
            emit(result, verbs[i].render);
    }
}

static void read_file(const uint8_t *data, size_t size)
{
    CLEANUP(cleanup_close) int fd = memfd_create("core", 0);
    FUZZ_CHECK(write(fd, data, size) == (ssize_t)size);
    CLEANUP(cleanup_free) char *path = format_string("/proc/self/fd/%d", fd);
    CLEANUP(analysis_close) struct analysis analysis = ANALYSIS_EMPTY;
    if (analysis_open(&analysis, path, &options) == 0)
        run_verbs(&analysis, 0);
}
