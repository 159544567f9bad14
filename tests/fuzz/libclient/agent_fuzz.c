/* The agent's handling of one frame from tcmd, over a heap that is in use. Every request gets an
 * answer that can be sent, and no tunable ever leaves its range. */
#include "libclient/agent/commands.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/settings.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const Tcm__Frame *request =
        size <= FRAMING_MAX_TO_AGENT_BYTES ? commands_decode(data, size) : NULL;
    if (!request)
        return 0;
    void *object = heap_allocate(1 + size * size);
    const Tcm__Frame *answer = commands_execute(request);
    if (object)
        heap_free(object);

    static uint8_t packed[FRAMING_HEADER_BYTES + FRAMING_MAX_BYTES];
    FUZZ_CHECK((answer != NULL) == (request->request_id != 0));
    if (answer)
        FUZZ_CHECK(answer->reply_to == request->request_id &&
                   framing_pack(answer, packed, sizeof packed) > 0);
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        FUZZ_CHECK(settings_value(id) >= tunable_specs[id].least &&
                   settings_value(id) <= tunable_specs[id].most);
    return 0;
}
