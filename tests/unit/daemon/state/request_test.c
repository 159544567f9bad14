#include "tests/unit/daemon/fixture.h"

#include <errno.h>
#include <string.h>

static const struct cause cause = {EVENT_ADMINISTERED, .actor = "operator"};
static struct process process;
static struct asker asker;
static struct end *agent, *control;

static int set_up(void **state)
{
    transport_open(state);
    agent = end_of_process(&process, 42, "shop");
    control = end_connect(TCM__ROLE__ROLE_CONTROL);
    asker = (struct asker){.peer = control->peer};
    return 0;
}

static int tear_down(void **state)
{
    request_fail_all(&process);
    return transport_close(state);
}

static int send_release(struct asker *from)
{
    Tcm__Release release = TCM__RELEASE__INIT;
    Tcm__Frame frame = FRAME_OF(RELEASE, release, &release);
    MESSAGE_SET(frame, request_id, ASKED_ID);
    MESSAGE_SET(frame, pid, 42);
    return request_send(&requests, &process, &frame, from, &cause);
}

/* Returns the request, found by the id that the agent saw. */
static struct request *relay(void)
{
    assert_int_equal(send_release(&asker), 0);
    const Tcm__Frame *sent = end_receive(agent, TCM__FRAME__BODY_RELEASE);
    assert_false(sent->has_pid);
    assert_int_not_equal(sent->request_id, ASKED_ID);
    return must(request_find(&process, sent->request_id));
}

static void complete_with_report(struct request *request)
{
    Tcm__Report report = TCM__REPORT__INIT;
    request_complete(request, &FRAME_OF(REPORT, report, &report));
}

static void the_answer_returns_under_the_askers_id_with_our_identity(void **state)
{
    (void)state;
    struct request *request = relay();
    assert_true(end_is_quiet(control));
    process.stats[STAT_RELEASED_BYTES] = 4096;
    complete_with_report(request);
    const Tcm__Frame *answer = end_receive(control, TCM__FRAME__BODY_PROCESS);
    assert_int_equal(answer->reply_to, ASKED_ID);
    assert_string_equal(answer->process->name, "shop");
    assert_int_equal(answer->process->released_bytes, 4096);
    assert_int_equal(process.request_count + asker.request_count, 0);
}

static void an_agent_cannot_state_an_identity(void **state)
{
    (void)state;
    Tcm__Process forged = TCM__PROCESS__INIT;
    request_complete(relay(), &FRAME_OF(PROCESS, process, &forged));
    assert_refused(control, ASKED_ID, TCM__ERROR_CODE__ERROR_CODE_INVALID);
}

static void a_late_answer_keeps_its_cause_and_is_not_passed_on(void **state)
{
    (void)state;
    struct request *request = relay();
    assert_true(evtimer_pending(request->deadline, NULL));
    event_active(request->deadline, EV_TIMEOUT, 0);
    turn_loop();
    assert_refused(control, ASKED_ID, TCM__ERROR_CODE__ERROR_CODE_TIMEOUT);
    assert_ptr_equal(request_find(&process, requests.last_id), request);
    assert_string_equal(request->cause.actor, "operator");
    complete_with_report(request);
    assert_true(end_is_quiet(control));
}

static void a_process_that_leaves_fails_each_request_once(void **state)
{
    (void)state;
    relay();
    relay();
    assert_int_equal(send_release(NULL), 0);
    request_fail_all(&process);
    assert_refused(control, ASKED_ID, TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS);
    assert_refused(control, ASKED_ID, TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS);
    assert_true(end_is_quiet(control));
    assert_int_equal(process.request_count + asker.request_count, 0);
}

static void an_asker_that_has_left_is_not_answered(void **state)
{
    (void)state;
    struct request *request = relay();
    request_forget_asker(&asker);
    assert_int_equal(asker.request_count, 0);
    complete_with_report(request);
    assert_true(end_is_quiet(control));
}

static void an_agent_is_sent_only_what_it_can_take(void **state)
{
    (void)state;
    static char name[FRAMING_MAX_TO_AGENT_BYTES + 1];
    Tcm__Setting setting = TCM__SETTING__INIT;
    setting.name = memset(name, 'x', sizeof name - 1);
    Tcm__Apply apply = TCM__APPLY__INIT;
    apply.settings = (Tcm__Setting *[]){&setting};
    apply.n_settings = 1;
    assert_int_equal(
        request_send(&requests, &process, &FRAME_OF(APPLY, apply, &apply), &asker, &cause),
        -EMSGSIZE);
    assert_true(end_is_quiet(agent));

    struct request *last = NULL;
    for (int i = 0; i < LIMIT_AGENT_REQUESTS; i++)
        last = relay();
    assert_int_equal(send_release(&asker), -EBUSY);
    complete_with_report(last);
    assert_int_equal(send_release(&asker), 0);
}

static void values_are_assigned_only_when_they_change(void **state)
{
    (void)state;
    struct assignment sent = {0};
    for (int64_t step = 0; step < 4; step++) {
        struct tunable_set settings = {0};
        tunable_set_put(&settings, TUNABLE_RELEASE_DELAY_MS, step / 2);
        assert_int_equal(request_assign(&requests, &process, SOURCE_AUTO, &sent, &settings, &cause),
                         0);
    }
    for (int64_t value = 0; value < 2; value++) {
        const Tcm__Apply *apply = end_receive(agent, TCM__FRAME__BODY_APPLY)->apply;
        assert_true(apply->replace && apply->source == SOURCE_AUTO && apply->n_settings == 1);
        assert_int_equal(apply->settings[0]->value, value);
    }
    assert_true(end_is_quiet(agent));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_answer_returns_under_the_askers_id_with_our_identity),
        TEST(an_agent_cannot_state_an_identity),
        TEST(a_late_answer_keeps_its_cause_and_is_not_passed_on),
        TEST(a_process_that_leaves_fails_each_request_once),
        TEST(an_asker_that_has_left_is_not_answered),
        TEST(an_agent_is_sent_only_what_it_can_take),
        TEST(values_are_assigned_only_when_they_change),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
