#include "daemon/steering/rules.h"
#include "tests/unit/daemon/fixture.h"

#include <string.h>
#include <sys/mman.h>

static struct registry registry;
static struct events events;
static struct users users;
static struct rules rules;
static struct process shop, cron;
static struct end *shop_agent, *cron_agent;

/* The next frame must make these two the policy's only values. -1 stands for none. */
static void assert_assigned(const struct end *agent, int64_t delay_ms, int64_t limit_bytes)
{
    const Tcm__Apply *apply = end_receive(agent, TCM__FRAME__BODY_APPLY)->apply;
    assert_true(apply->replace && apply->source == SOURCE_POLICY);
    assert_int_equal(apply->n_settings, (delay_ms >= 0) + (limit_bytes >= 0));
    for (size_t i = 0; i < apply->n_settings; i++) {
        bool is_delay = strcmp(apply->settings[i]->name, "release_delay_ms") == 0;
        assert_int_equal(apply->settings[i]->value, is_delay ? delay_ms : limit_bytes);
    }
}

static void on_answers(void *unused)
{
    (void)unused;
    rules_take_users(&rules);
}

static void await_users(void)
{
    while (users.job)
        job_await(users.job, 1000);
}

static int set_up(void **state)
{
    transport_open(state);
    registry = (struct registry){0};
    memset(&events, 0, sizeof events);
    users = (struct users){peers.base, .on_answers = on_answers};
    rules = (struct rules){&registry, &requests, &events, .users = &users};
    shop_agent = end_of_process(&shop, 1, "shop");
    cron_agent = end_of_process(&cron, 2, "cron");
    registry_add(&registry, &shop);
    registry_add(&registry, &cron);
    /* A newcomer may hold values from an earlier tcmd, so even none are sent. */
    rules_enforce(&rules, &shop);
    rules_enforce(&rules, &cron);
    assert_assigned(shop_agent, -1, -1);
    assert_assigned(cron_agent, -1, -1);
    return 0;
}

static int tear_down(void **state)
{
    await_users();
    users_free(&users);
    request_fail_all(&shop);
    request_fail_all(&cron);
    rules_free(&rules);
    registry_free(&registry);
    return transport_close(state);
}

static int reload(const char *text)
{
    CLEANUP(cleanup_close) int fd = memfd_create("policy", 0);
    assert_int_equal(write(fd, text, strlen(text)), strlen(text));
    CLEANUP(cleanup_free) char *path = format_string("/proc/self/fd/%d", fd);
    CLEANUP(policy_free) struct policy policy = {0};
    rules_read(&policy, path);
    return rules_set_host(&rules, &policy, path) ? 0 : -1;
}

static void set_fleet(const char *text)
{
    struct policy policy = {0};
    assert_int_equal(policy_parse(&policy, "revision 3", text, strlen(text), POLICY_STRICT), 0);
    rules_set_fleet(&rules, &policy, "revision 3");
}

static const char *last_change(void)
{
    return events_next(&events, events.last_sequence - 1)->change;
}

static void a_change_reaches_only_the_processes_that_it_alters(void **state)
{
    (void)state;
    assert_int_equal(reload("[name shop]\nrelease_delay_ms = 7\n"), 0);
    assert_string_equal(last_change(), "new policy");
    assert_assigned(shop_agent, 7, -1);
    assert_non_null(
        strstr(rules_explain(&rules, &shop, TUNABLE_RELEASE_DELAY_MS).reason, "[name shop]"));
    assert_int_equal(reload("[name sh*]\nrelease_delay_ms = 7\n"), 0);
    assert_true(end_is_quiet(shop_agent));
    assert_int_equal(reload(""), 0);
    assert_assigned(shop_agent, -1, -1);
    assert_true(end_is_quiet(cron_agent));
}

static void the_hosts_policy_lies_over_the_fleets(void **state)
{
    (void)state;
    assert_int_equal(reload("[daemon]\ntuner = advise\n[name shop]\nrelease_delay_ms = 7\n"), 0);
    assert_assigned(shop_agent, 7, -1);
    assert_int_equal(rules_daemon_settings(&rules).pressure, POLICY_MODE_ON);
    set_fleet("[daemon]\ntuner = off\npressure = off\n"
              "[default]\nrelease_delay_ms = 9\nhard_limit_bytes = 1G\n");
    assert_string_equal(last_change(), "new fleet policy");
    assert_assigned(shop_agent, 7, GIB);
    assert_assigned(cron_agent, 9, GIB);
    assert_string_equal(rules_explain(&rules, &shop, TUNABLE_RELEASE_DELAY_MS).actor, "policy");
    struct cause of_limit = rules_explain(&rules, &shop, TUNABLE_HARD_LIMIT_BYTES);
    assert_string_equal(of_limit.actor, "fleet");
    assert_string_equal(of_limit.reason, "[default] at revision 3:4");
    assert_int_equal(rules_daemon_settings(&rules).tuner, POLICY_MODE_ADVISE);
    assert_int_equal(rules_daemon_settings(&rules).pressure, POLICY_MODE_OFF);
}

static void a_file_with_errors_leaves_the_old_policy_in_force(void **state)
{
    (void)state;
    assert_int_equal(reload("[name shop]\nrelease_delay_ms = 7\n"), 0);
    assert_assigned(shop_agent, 7, -1);
    assert_true(reload("[name shop]\nrelease_delay_ms = soon\n") < 0);
    assert_true(rules.reload_has_failed);
    assert_string_equal(last_change(), "kept the old policy");
    rules_enforce(&rules, &shop);
    assert_true(end_is_quiet(shop_agent));
    assert_int_equal(reload(""), 0);
    assert_false(rules.reload_has_failed);
}

static void a_process_that_is_behind_gets_the_latest_values_later(void **state)
{
    (void)state;
    shop.request_count += LIMIT_AGENT_REQUESTS;
    set_fleet("[name shop]\nrelease_delay_ms = 7\n");
    set_fleet("[name shop]\nrelease_delay_ms = 8\n");
    rules_retry(&rules);
    assert_true(shop.awaits_policy && end_is_quiet(shop_agent));
    shop.request_count -= LIMIT_AGENT_REQUESTS;
    rules_retry(&rules);
    assert_assigned(shop_agent, 8, -1);
    assert_true(!shop.awaits_policy && end_is_quiet(shop_agent));
}

static void a_named_user_matches_once_found_and_through_a_reload(void **state)
{
    (void)state;
    cron.identity.uid = 5;
    set_fleet("[user root]\nrelease_delay_ms = 7\n");
    assert_true(end_is_quiet(shop_agent));
    await_users();
    assert_assigned(shop_agent, 7, -1);
    set_fleet("[user root]\nrelease_delay_ms = 8\n[user 5]\nrelease_delay_ms = 9\n");
    assert_assigned(shop_agent, 8, -1);
    assert_assigned(cron_agent, 9, -1);
}

static void a_value_that_a_users_section_may_override_waits_for_the_look_up(void **state)
{
    (void)state;
    cron.identity.uid = 5;
    set_fleet("[default]\nhard_limit_bytes = 1M\nrelease_delay_ms = 7\n"
              "[user root]\nhard_limit_bytes = 1G\n");
    assert_assigned(shop_agent, 7, -1);
    assert_assigned(cron_agent, 7, -1);
    await_users();
    assert_assigned(shop_agent, 7, GIB);
    assert_assigned(cron_agent, 7, MIB);
}

static void nothing_is_withdrawn_while_the_first_policy_has_errors(void **state)
{
    (void)state;
    assert_int_equal(reload("[name shop]\nrelease_delay_ms = 7\n"), 0);
    assert_assigned(shop_agent, 7, -1);
    policy_free(&rules.host);
    rules.lacks_host_policy = true;
    assert_true(reload("[name shop\n") < 0);
    rules_enforce(&rules, &shop);
    assert_true(end_is_quiet(shop_agent));
    assert_int_equal(rules_daemon_settings(&rules).tuner, POLICY_MODE_OFF);
    assert_int_equal(reload(""), 0);
    assert_assigned(shop_agent, -1, -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_change_reaches_only_the_processes_that_it_alters),
        TEST(the_hosts_policy_lies_over_the_fleets),
        TEST(a_file_with_errors_leaves_the_old_policy_in_force),
        TEST(a_process_that_is_behind_gets_the_latest_values_later),
        TEST(a_named_user_matches_once_found_and_through_a_reload),
        TEST(a_value_that_a_users_section_may_override_waits_for_the_look_up),
        TEST(nothing_is_withdrawn_while_the_first_policy_has_errors),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
