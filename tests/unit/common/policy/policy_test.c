#include "common/basics.h"
#include "common/policy/policy.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <string.h>

static const char canonical[] = "[daemon]\nidle_budget = 2.5%\ntuner = off\n\n"
                                "[name redis-[0-9]*]\nrelease_delay_ms = 10s\nhuge_pages = off\n";

static int parse(struct policy *policy, const char *text)
{
    return policy_parse(policy, "f", text, strlen(text), POLICY_STRICT);
}

static void assert_means(const void *bytes, size_t length, const char *expected)
{
    CLEANUP(policy_free) struct policy policy = {0};
    if (policy_parse(&policy, "f", bytes, length, POLICY_STRICT) < 0)
        fail_msg("%s", policy.errors.lines[0]);
    CLEANUP(cleanup_free) char *formatted = policy_format(&policy);
    assert_string_equal(formatted, expected);
}

static void means_the_same_however_it_is_typed(void **state)
{
    (void)state;
    static const char *const spellings[] = {
        canonical,
        "\xef\xbb\xbf[daemon]\r\nidle_budget=2.5%\r\ntuner=off\r\n[name redis-[0-9]*]\r\n"
        "release_delay_ms=10s\r\nhuge_pages=off\r\n\x1a",
        "[daemon]\ridle_budget: 2.5 %\rtuner: no\r[name redis-[0-9]*]\r"
        "huge-pages: off\rrelease-delay-ms: 10000",
        "  [ DAEMON ]\n\tIDLE_BUDGET = 2.5%\n\t  Tuner = OFF\n [Name\tredis-[0-9]* ]\n"
        "\t\tRelease_Delay_MS = 10 S\n\t\t\tHUGE_PAGES = Off",
        "# caf\xe9\n[daemon] ; it's [sic]\nidle_budget = \"2.5%\" # \"x\ntuner = 'off';y\n"
        "[name \"redis-[0-9]*\"]# z]\n\"release_delay_ms\" = “10s”\nhuge_pages\xc2\xa0=\xc2\xa0off",
    };
    for (size_t i = 0; i < ARRAY_LENGTH(spellings); i++)
        assert_means(spellings[i], strlen(spellings[i]), canonical);
}

static void reads_wide_encodings_with_or_without_a_mark(void **state)
{
    (void)state;
    for (size_t variant = 0; variant < 6; variant++) {
        size_t width = variant < 4 ? 2 : 4;
        bool is_big_endian = variant % 2;
        size_t mark_count = variant >= 2;
        uint8_t wide[4 * sizeof canonical] = {0};
        size_t count = mark_count + strlen(canonical);
        for (size_t i = 0; i < count; i++) {
            uint32_t unit = i < mark_count ? 0xfeff : (uint8_t)canonical[i - mark_count];
            for (size_t byte = 0; byte < width; byte++)
                wide[i * width + (is_big_endian ? width - 1 - byte : byte)] =
                    (uint8_t)(unit >> 8 * byte);
        }
        assert_means(wide, count * width, canonical);
    }
}

static void lines_may_be_long(void **state)
{
    (void)state;
    static char text[200000];
    int length =
        sprintf(text, "#%*s\n[unit %0200d]\nhuge_pages =%*s", 90000, "x = 1", 7, 90000, "off");
    char expected[300];
    sprintf(expected, "[daemon]\n\n[unit %0200d]\nhuge_pages = off\n", 7);
    assert_means(text, (size_t)length, expected);
}

static void an_error_names_the_line_and_the_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"huge_pages = off", "f:1: huge_pages belongs under [default]"},
        {"[default]\r\n\r\ntuner = on", "f:3: tuner belongs under [daemon]"},
        {"[default]\nhuge_page = off",
         "f:2: there is no key 'huge_page'; did you mean huge_pages?"},
        {"[default]\nhuge_pages off", "f:2: 'huge_pages off' is neither KEY = VALUE"},
        {"[default]\nhuge_pages =", "f:2: '' is not valid: huge_pages takes off or auto"},
        {"[defualt]\nx = 1", "f:1: there is no section [defualt]; did you mean [default]?"},
        {"[redis]", "f:1: there is no section [redis]; use [daemon]"},
        {"[name]", "f:1: [name] needs the name to match"},
        {"[name x", "f:1: a section's line must end with ]"},
        {"[name caf\xe9]", "f:1: '[name caf\\xe9]' is not plain UTF-8 text"},
        {"[daemon]\nidle_budget = 2", "f:2: '2' is not valid: idle_budget takes"},
        {"[daemon]\nidle_budget = nan%", "f:2: 'nan%' is not valid"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        CLEANUP(policy_free) struct policy policy = {0};
        assert_int_equal(parse(&policy, cases[i][0]), -EINVAL);
        assert_int_equal(policy.errors.count, 1);
        if (strncmp(policy.errors.lines[0], cases[i][1], strlen(cases[i][1])) != 0)
            fail_msg("%s", policy.errors.lines[0]);
    }
}

static void what_is_no_policy_is_refused(void **state)
{
    (void)state;
    static char text[POLICY_MAX_BYTES + 1];
    CLEANUP(policy_free) struct policy policy = {0};
    policy_parse(&policy, "f", text, sizeof text, POLICY_STRICT);
    policy_parse(&policy, "f", "[default]\0", 10, POLICY_STRICT);
    char *end = text;
    for (int i = 0; i <= POLICY_MAX_RULES; i++)
        end = stpcpy(end, "[default]\n");
    parse(&policy, text);
    assert_non_null(strstr(policy.errors.lines[0], "over the limit"));
    assert_non_null(strstr(policy.errors.lines[1], "not text"));
    assert_non_null(strstr(policy.errors.lines[2], "at most 1024 sections"));
}

static void a_newer_key_can_be_passed_over(void **state)
{
    (void)state;
    CLEANUP(policy_free) struct policy policy = {0};
    const char text[] = "[default]\nnovelty = 1\nhuge_pages = off";
    assert_int_equal(policy_parse(&policy, "f", text, strlen(text), POLICY_SKIP_UNKNOWN_KEYS), 0);
    assert_int_equal(policy.notes.count, 1);
    assert_int_equal(policy.rules[0].settings.mask, 1 << TUNABLE_HUGE_PAGES);
}

static void a_later_match_and_a_later_layer_win(void **state)
{
    (void)state;
    CLEANUP(policy_free) struct policy fleet = {0};
    CLEANUP(policy_free) struct policy host = {0};
    parse(&fleet, "[daemon]\nidle_budget = 1G\ntuner = off\n"
                  "[name web]\nrelease_delay_ms = 1\nsoft_limit_bytes = 1\nhard_limit_bytes = 1\n"
                  "[unit shop]\nrelease_delay_ms = 2\n[name db]\nrelease_delay_ms = 3\n");
    parse(&host, "[daemon]\nidle_budget = 5%\n[user ROOT]\nsoft_limit_bytes = 4\n"
                 "[user no-such-user]\nsoft_limit_bytes = 5\n");
    policy_find_users(&host);
    assert_int_equal(host.notes.count, 1);

    struct policy_subject subject = {"web", "shop.service", .uid = 0};
    struct policy_outcome outcome = {0};
    policy_match(&fleet, &subject, &outcome);
    policy_match(&host, &subject, &outcome);
    assert_string_equal(outcome.givers[TUNABLE_RELEASE_DELAY_MS]->place, "f:8");
    assert_int_equal(outcome.settings.values[TUNABLE_RELEASE_DELAY_MS], 2);
    assert_int_equal(outcome.settings.values[TUNABLE_SOFT_LIMIT_BYTES], 4);
    assert_int_equal(outcome.settings.values[TUNABLE_HARD_LIMIT_BYTES], 1);
    assert_int_equal(outcome.undecided_mask, 0);

    struct policy_daemon daemon = {0};
    policy_match_daemon(&fleet, &daemon);
    policy_match_daemon(&host, &daemon);
    assert_true(daemon.idle_budget_bytes == 0 && daemon.idle_budget_percent == 5);
    assert_int_equal(daemon.tuner, POLICY_MODE_OFF);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(means_the_same_however_it_is_typed),
        cmocka_unit_test(reads_wide_encodings_with_or_without_a_mark),
        cmocka_unit_test(lines_may_be_long),
        cmocka_unit_test(an_error_names_the_line_and_the_cause),
        cmocka_unit_test(what_is_no_policy_is_refused),
        cmocka_unit_test(a_newer_key_can_be_passed_over),
        cmocka_unit_test(a_later_match_and_a_later_layer_win),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
