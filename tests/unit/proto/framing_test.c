#include "proto/framing.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <string.h>

static void a_frame_has_a_big_endian_length(void **state)
{
    (void)state;
    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.has_request_id = true;
    frame.request_id = 5;
    uint8_t bytes[6];
    assert_int_equal(framing_pack(&frame, bytes, 5), -EMSGSIZE);
    assert_int_equal(framing_pack(&frame, bytes, 6), 6);
    assert_memory_equal(bytes, "\0\0\0\2\x08\x05", 6);
    assert_int_equal(framing_body_bytes(bytes, 2), 2);
    assert_int_equal(framing_body_bytes(bytes, 1), -EMSGSIZE);
    assert_int_equal(framing_body_bytes((uint8_t[]){255, 255, 255, 255}, FRAMING_MAX_BYTES),
                     -EMSGSIZE);
}

static void a_frame_over_the_limit_is_not_packed(void **state)
{
    (void)state;
    static char message[FRAMING_MAX_BYTES];
    static uint8_t bytes[2 * FRAMING_MAX_BYTES];
    Tcm__Error error = TCM__ERROR__INIT;
    error.message = memset(message, 'x', sizeof message - 1);
    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.body_case = TCM__FRAME__BODY_ERROR;
    frame.error = &error;
    assert_int_equal(framing_pack(&frame, bytes, sizeof bytes), -EMSGSIZE);
}

static void versions_must_overlap(void **state)
{
    (void)state;
    Tcm__Hello peer = framing_hello(TCM__ROLE__ROLE_AGENT);
    assert_true(framing_accepts(&peer));
    peer.version = PROTOCOL_VERSION + 5;
    assert_true(framing_accepts(&peer));
    peer.oldest_version = PROTOCOL_VERSION + 1;
    assert_false(framing_accepts(&peer));
    assert_false(framing_accepts(&(Tcm__Hello)TCM__HELLO__INIT));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_frame_has_a_big_endian_length),
        cmocka_unit_test(a_frame_over_the_limit_is_not_packed),
        cmocka_unit_test(versions_must_overlap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
