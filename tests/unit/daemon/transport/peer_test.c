#include "tests/unit/daemon/fixture.h"

#include <string.h>

/* A role that writes down its calls: Admit, Welcome, Frame, Close. */
struct witness {
    char calls[16];
    const char *refusal;
};

static int session;

static void note(void *part, const void *given_session, char call)
{
    struct witness *witness = part;
    assert_ptr_equal(given_session, &session);
    witness->calls[strlen(witness->calls)] = call;
}

static const char *admit(void *part, struct peer *peer, const Tcm__Hello *hello)
{
    (void)hello;
    const struct witness *witness = part;
    note(part, &session, 'A');
    peer->session = witness->refusal ? NULL : &session;
    return witness->refusal;
}

static void on_welcome(void *part, void *given_session)
{
    note(part, given_session, 'W');
}

static void on_frame(void *part, void *given_session, Tcm__Frame *frame)
{
    assert_int_equal(frame->body_case, TCM__FRAME__BODY_REPORT);
    note(part, given_session, 'F');
}

static void on_close(void *part, void *given_session)
{
    note(part, given_session, 'C');
}

static struct role role_of(struct witness *witness)
{
    return (struct role){witness, admit, on_welcome, on_frame, on_close};
}

static void frames_go_up_to_the_role_that_was_asked_for(void **state)
{
    (void)state;
    struct witness agent = {0}, control = {0};
    peers.agent = role_of(&agent);
    peers.control = role_of(&control);
    struct end *end = end_connect(TCM__ROLE__ROLE_AGENT);
    peers.was_urgent = false;
    Tcm__Report report = TCM__REPORT__INIT;
    end_send(end, &FRAME_OF(REPORT, report, &report));
    assert_true(peers.had_report && !peers.was_urgent);
    end_hang_up(end);
    assert_string_equal(agent.calls, "AWFC");
    assert_string_equal(control.calls, "");
    assert_int_equal(fixture_access.connection_count, 0);
}

static void a_refused_peer_is_told_why_and_its_role_hears_no_more(void **state)
{
    (void)state;
    struct witness control = {.refusal = "too many"};
    peers.control = role_of(&control);
    const struct end *end = end_greet(TCM__ROLE__ROLE_CONTROL);
    assert_string_equal(end_receive(end, TCM__FRAME__BODY_ERROR)->error->message, "too many");
    assert_string_equal(control.calls, "A");
    assert_true(LIST_EMPTY(&peers.all));
    assert_int_equal(peers.dropped_count, 1);
}

static void a_dismissed_peer_makes_no_callback(void **state)
{
    (void)state;
    struct witness agent = {0};
    peers.agent = role_of(&agent);
    const struct end *end = end_connect(TCM__ROLE__ROLE_AGENT);
    peer_dismiss(end->peer);
    Tcm__Report report = TCM__REPORT__INIT;
    end_send(end, &FRAME_OF(REPORT, report, &report));
    assert_string_equal(agent.calls, "AW");
    assert_true(LIST_EMPTY(&peers.all));
    assert_int_equal(peers.dropped_count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(frames_go_up_to_the_role_that_was_asked_for, transport_open,
                                        transport_close),
        cmocka_unit_test_setup_teardown(a_refused_peer_is_told_why_and_its_role_hears_no_more,
                                        transport_open, transport_close),
        cmocka_unit_test_setup_teardown(a_dismissed_peer_makes_no_callback, transport_open,
                                        transport_close),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
