#include "daemon/roles/control.h"
#include "tests/unit/daemon/fixture.h"

enum {
    PID = 42,
    OWNER = 1000
};

static struct registry registry;
static struct windows windows;
static struct control control = {.registry = &registry, .requests = &requests, .windows = &windows};
static struct process process;
static struct end *agent, *tcmctl;

static int set_up(void **state)
{
    transport_open(state);
    peers.control = control_role(&control);
    agent = end_of_process(&process, PID, "shop");
    process.identity.owner = OWNER;
    registry = (struct registry){0};
    registry_add(&registry, &process);
    tcmctl = end_connect(TCM__ROLE__ROLE_CONTROL);
    tcmctl->peer->credentials = (struct credentials){.uid = 7, .is_admin = true};
    return 0;
}

static int tear_down(void **state)
{
    request_fail_all(&process);
    registry_free(&registry);
    return transport_close(state);
}

static void ask_to_apply(uint32_t pid)
{
    Tcm__Apply apply = TCM__APPLY__INIT;
    MESSAGE_SET(apply, source, SOURCE_POLICY);
    Tcm__Frame frame = FRAME_OF(APPLY, apply, &apply);
    MESSAGE_SET(frame, pid, pid);
    MESSAGE_SET(frame, request_id, ASKED_ID);
    end_send(tcmctl, &frame);
}

static void a_change_is_relayed_as_the_operators_and_answered(void **state)
{
    (void)state;
    ask_to_apply(PID);
    const Tcm__Frame *sent = end_receive(agent, TCM__FRAME__BODY_APPLY);
    assert_int_equal(sent->apply->source, SOURCE_OPERATOR);
    struct request *request = must(request_find(&process, sent->request_id));
    assert_true(request->cause.kind == EVENT_ADMINISTERED && request->cause.uid == 7);
    Tcm__Report report = TCM__REPORT__INIT;
    request_complete(request, &FRAME_OF(REPORT, report, &report));
    assert_int_equal(end_receive(tcmctl, TCM__FRAME__BODY_PROCESS)->reply_to, ASKED_ID);
}

static void another_users_process_looks_like_none(void **state)
{
    (void)state;
    ask_to_apply(PID + 1);
    assert_refused(tcmctl, ASKED_ID, TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS);
    tcmctl->peer->credentials = (struct credentials){.uid = OWNER + 1};
    ask_to_apply(PID);
    assert_refused(tcmctl, ASKED_ID, TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS);
    assert_true(end_is_quiet(agent));
}

static void a_request_outlives_the_tcmctl_that_made_it(void **state)
{
    (void)state;
    ask_to_apply(PID);
    const struct account *account = tcmctl->peer->account;
    assert_int_equal(account->control_count, 1);
    end_hang_up(tcmctl);
    assert_int_equal(account->control_count, 0);
    assert_int_equal(process.request_count, 1);
    assert_null(LIST_FIRST(&process.requests)->asker);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_change_is_relayed_as_the_operators_and_answered),
        TEST(another_users_process_looks_like_none),
        TEST(a_request_outlives_the_tcmctl_that_made_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
