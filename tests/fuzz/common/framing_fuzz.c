/* Any stream splits into frames or is refused, and what decodes packs to a frame that decodes. */
#include "common/frame.h"
#include "proto/framing.h"
#include "tests/fuzz/fuzz.h"

static void check_round_trip(const Tcm__Frame *frame)
{
    static uint8_t packed[FRAMING_HEADER_BYTES + FRAMING_MAX_BYTES];
    ssize_t length = framing_pack(frame, packed, sizeof packed);
    if (length < 0)
        return;
    ssize_t body_bytes = framing_body_bytes(packed, FRAMING_MAX_BYTES);
    FUZZ_CHECK(body_bytes == length - FRAMING_HEADER_BYTES);
    FUZZ_CHECK(framing_pack(frame, packed, (size_t)length - 1) < 0);
    Tcm__Frame *again = tcm__frame__unpack(NULL, (size_t)body_bytes, packed + FRAMING_HEADER_BYTES);
    FUZZ_CHECK(again && again->body_case == frame->body_case);
    tcm__frame__free_unpacked(again, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    while (size >= FRAMING_HEADER_BYTES) {
        ssize_t body_bytes = framing_body_bytes(data, FRAMING_MAX_BYTES);
        FUZZ_CHECK(body_bytes <= FRAMING_MAX_BYTES);
        if (body_bytes < 0 || (size_t)body_bytes > size - FRAMING_HEADER_BYTES)
            break;
        Tcm__Frame *frame = frame_decode(data + FRAMING_HEADER_BYTES, (size_t)body_bytes);
        if (frame) {
            check_round_trip(frame);
            tcm__frame__free_unpacked(frame, NULL);
        }
        data += FRAMING_HEADER_BYTES + body_bytes;
        size -= FRAMING_HEADER_BYTES + (size_t)body_bytes;
    }
    return 0;
}
