#include "libclient/agent/commands.h"
#include "tests/unit/libclient/heap/fixture.h"

#define SETTING(its_name, its_value)                                                               \
    &(Tcm__Setting)                                                                                \
    {                                                                                              \
        PROTOBUF_C_MESSAGE_INIT(&tcm__setting__descriptor), .name = (its_name), .has_value = true, \
                                                            .value = (its_value)                   \
    }
#define UNSETTING(its_name)                                                    \
    &(Tcm__Setting)                                                            \
    {                                                                          \
        PROTOBUF_C_MESSAGE_INIT(&tcm__setting__descriptor), .name = (its_name) \
    }
#define APPLY(its_source, ...)                                            \
    (Tcm__Apply)                                                          \
    {                                                                     \
        PROTOBUF_C_MESSAGE_INIT(&tcm__apply__descriptor),                 \
            .has_source = true, .source = (its_source),                   \
            .settings = (Tcm__Setting *[]){__VA_ARGS__},                  \
            .n_settings = ARRAY_LENGTH(((Tcm__Setting *[]){__VA_ARGS__})) \
    }

enum {
    REQUEST_ID = 77
};

static uint8_t wire[1 << 20];

/* The body is a member of a union, so any of its names will do. */
static size_t encode(Tcm__Frame__BodyCase body_case, void *body)
{
    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.has_request_id = true;
    frame.request_id = REQUEST_ID;
    frame.body_case = body_case;
    frame.apply = body;
    return tcm__frame__pack(&frame, wire);
}

static const Tcm__Frame *ask(Tcm__Frame__BodyCase body_case, void *body)
{
    const Tcm__Frame *request = commands_decode(wire, encode(body_case, body));
    assert_non_null(request);
    const Tcm__Frame *answer = commands_execute(request);
    assert_int_equal(answer->reply_to, REQUEST_ID);
    return answer;
}

static const Tcm__Report *expect_report(Tcm__Frame__BodyCase body_case, void *body)
{
    const Tcm__Frame *answer = ask(body_case, body);
    assert_int_equal(answer->body_case, TCM__FRAME__BODY_REPORT);
    assert_int_equal(answer->report->n_stats, STAT_COUNT);
    assert_int_equal(answer->report->n_tunables, TUNABLE_COUNT);
    return answer->report;
}

static const Tcm__Tunable *apply(Tcm__Apply request, enum tunable_id id)
{
    return expect_report(TCM__FRAME__BODY_APPLY, &request)->tunables[id];
}

static void expect_refusal(Tcm__Apply request, const char *words)
{
    uint64_t revision = settings_revision();
    const Tcm__Frame *answer = ask(TCM__FRAME__BODY_APPLY, &request);
    assert_int_equal(answer->body_case, TCM__FRAME__BODY_ERROR);
    assert_int_equal(answer->error->code, TCM__ERROR_CODE__ERROR_CODE_INVALID);
    assert_non_null(strstr(answer->error->message, words));
    assert_int_equal(settings_revision(), revision);
}

static void sets_unsets_and_replaces_by_source(void **state)
{
    (void)state;
    enum tunable_id id = TUNABLE_RELEASE_DELAY_MS;
    const Tcm__Tunable *row = apply(APPLY(SOURCE_OPERATOR, SETTING("release_delay_ms", 5)), id);
    assert_true(row->value == 5 && row->source == SOURCE_OPERATOR && settings_value(id) == 5);
    assert_int_equal(apply(APPLY(SOURCE_POLICY, SETTING("release_delay_ms", 6)), id)->value, 5);
    assert_int_equal(apply(APPLY(SOURCE_OPERATOR, UNSETTING("release_delay_ms")), id)->value, 6);

    Tcm__Apply replacement = APPLY(SOURCE_POLICY, UNSETTING("huge_pages"));
    replacement.has_replace = replacement.replace = true;
    assert_int_equal(apply(replacement, id)->source, SOURCE_DEFAULT);
}

static void one_bad_setting_refuses_them_all(void **state)
{
    (void)state;
    Tcm__Setting *good = SETTING("release_delay_ms", 5);
    expect_refusal(APPLY(SOURCE_OPERATOR, good, SETTING("no_such_thing", 1)), "no_such_thing");
    expect_refusal(APPLY(SOURCE_OPERATOR, good, SETTING("max_free_list_length", 0)),
                   "out of range");
    expect_refusal(APPLY(SOURCE_OPERATOR, good, SETTING(NULL, 0)), "no tunable");
    expect_refusal(APPLY(SOURCE_PROGRAM, good), "only");
    expect_refusal(APPLY(UINT32_MAX, good), "only");
}

static void skips_bad_settings_on_request_and_names_them(void **state)
{
    (void)state;
    Tcm__Apply request =
        APPLY(SOURCE_POLICY, SETTING("of_a_newer_version", 1), SETTING("release_delay_ms", 5));
    request.has_skip_invalid = request.skip_invalid = true;
    const Tcm__Report *report = expect_report(TCM__FRAME__BODY_APPLY, &request);
    assert_int_equal(report->n_skipped, 1);
    assert_string_equal(report->skipped[0], "of_a_newer_version");
    assert_int_equal(settings_value(TUNABLE_RELEASE_DELAY_MS), 5);
    apply(APPLY(SOURCE_POLICY, UNSETTING("release_delay_ms")), TUNABLE_RELEASE_DELAY_MS);
}

static void reports_details_on_request_and_releases(void **state)
{
    (void)state;
    void *object = allocate(100);
    deallocate(allocate(MEBIBYTES(10)));
    Tcm__ReportRequest request = TCM__REPORT_REQUEST__INIT;
    const Tcm__Report *report = expect_report(TCM__FRAME__BODY_REPORT_REQUEST, &request);
    assert_true(report->n_size_classes == 0 && report->n_threads == 0);
    assert_int_equal(report->stats[STAT_IN_USE], heap_usable_bytes(object));

    request.has_size_classes = request.size_classes = request.has_threads = request.threads = true;
    report = expect_report(TCM__FRAME__BODY_REPORT_REQUEST, &request);
    assert_true(report->n_size_classes == 1 && report->size_classes[0]->in_use_count == 1);
    assert_true(report->n_threads == 1 && report->threads[0]->tid == (uint32_t)gettid());

    report = expect_report(TCM__FRAME__BODY_RELEASE, &(Tcm__Release)TCM__RELEASE__INIT);
    assert_true(report->stats[STAT_PAGE_HEAP_FREE] < MEBIBYTES(1));
    deallocate(object);
}

static void answers_an_unknown_request_and_ignores_what_is_none(void **state)
{
    (void)state;
    const Tcm__Frame *answer = ask(TCM__FRAME__BODY__NOT_SET, NULL);
    assert_int_equal(answer->error->code, TCM__ERROR_CODE__ERROR_CODE_UNSUPPORTED);
    assert_null(commands_execute(&(Tcm__Frame)TCM__FRAME__INIT));
}

static void refuses_a_frame_that_is_cut_short_or_needs_too_much_memory(void **state)
{
    (void)state;
    static Tcm__Setting *many[20000];
    Tcm__Apply request = APPLY(SOURCE_POLICY, SETTING("huge_pages", 0));
    assert_null(commands_decode(wire, encode(TCM__FRAME__BODY_APPLY, &request) - 1));
    for (size_t i = 0; i < ARRAY_LENGTH(many); i++)
        many[i] = request.settings[0];
    request.settings = many;
    request.n_settings = ARRAY_LENGTH(many);
    assert_null(commands_decode(wire, encode(TCM__FRAME__BODY_APPLY, &request)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(sets_unsets_and_replaces_by_source),
        HEAP_TEST(one_bad_setting_refuses_them_all),
        HEAP_TEST(skips_bad_settings_on_request_and_names_them),
        HEAP_TEST(reports_details_on_request_and_releases),
        HEAP_TEST(answers_an_unknown_request_and_ignores_what_is_none),
        HEAP_TEST(refuses_a_frame_that_is_cut_short_or_needs_too_much_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
