/* Any file is refused with a reason, or else can be told as a story. */
#include "common/incident.h"
#include "tests/fuzz/fuzz.h"
#include "tools/tcmctl/incident/story.h"

#include <sys/mman.h>

static void open_file(const uint8_t *content, size_t length)
{
    CLEANUP(cleanup_close) int fd = memfd_create("incident", 0);
    FUZZ_CHECK(write(fd, content, length) == (ssize_t)length);
    CLEANUP(cleanup_free) char *path = format_string("/proc/self/fd/%d", fd);
    CLEANUP(picture_free) struct picture picture = {0};
    struct client client = CLIENT_UNCONNECTED;
    if (picture_fetch_incident(&picture, &client, path) < 0) {
        FUZZ_CHECK(*client.why);
        return;
    }
    picture_resolve(&picture, NULL);
    json_auto_t *story = story_describe(&picture);
    CLEANUP(cleanup_free) char *json = json_dumps(story, 0);
    FUZZ_CHECK(json);
    story_render(story);
}

/* The bytes serve as a file, and as the message in a file whose checksum is right. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static bool is_ready;
    if (!is_ready)
        is_ready = unsetenv("DEBUGINFOD_URLS") == 0 && freopen("/dev/null", "w", stdout);
    open_file(data, size);
    CLEANUP(arena_free) struct arena arena = {0};
    const Tcm__StoredPicture *stored =
        arena_unpack(&arena, &tcm__stored_picture__descriptor, data, size);
    if (stored) {
        size_t length;
        const uint8_t *content = incident_file_format(stored, &arena, &length);
        open_file(content, length);
    }
    return 0;
}
