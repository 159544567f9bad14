#include "common/fleet/canary.h"
#include "tests/unit/unit.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

enum {
    HOST_COUNT = 10000
};

static const char *name_of(size_t host)
{
    static char name[32];
    snprintf(name, sizeof name, "web-%zu", host);
    return name;
}

static struct canary share_of(size_t host_count, double percent)
{
    static uint32_t ranks[HOST_COUNT];
    for (size_t i = 0; i < host_count; i++)
        ranks[i] = canary_rank(name_of(i));
    return (struct canary){"a share", canary_bound(ranks, host_count, percent)};
}

static size_t count_reached(struct canary canary, size_t first_host, size_t host_count)
{
    size_t count = 0;
    for (size_t i = 0; i < host_count; i++)
        count += canary_reaches(&canary, name_of(first_host + i), NULL);
    return count;
}

/* Hosts of different releases must agree on these. */
static void ranks_never_change(void **state)
{
    (void)state;
    assert_int_equal(canary_rank("web-1"), 4257970508);
    assert_int_equal(canary_rank("db.example.org"), 3520918291);
}

static void a_share_is_rounded_up_to_whole_hosts(void **state)
{
    (void)state;
    uint64_t seed = random_seed();
    for (int round = 0; round < 200; round++) {
        size_t host_count = 1 + random_below(&seed, 1000), tenths = 1 + random_below(&seed, 1000);
        assert_int_equal(count_reached(share_of(host_count, (double)tenths / 10), 0, host_count),
                         (host_count * tenths + 999) / 1000);
    }
}

static void a_share_is_spread_evenly_and_takes_its_part_of_new_hosts(void **state)
{
    (void)state;
    struct canary canary = share_of(HOST_COUNT, 10);
    for (size_t first = 0; first < 2 * (size_t)HOST_COUNT; first += 1000)
        assert_in_range(count_reached(canary, first, 1000), 65, 135);
    assert_int_equal(count_reached(share_of(1, 100), 0, HOST_COUNT), HOST_COUNT);
}

static void a_pattern_matches_names_and_labels(void **state)
{
    (void)state;
    json_auto_t *labels = json_pack("{ss}", "zone", "eu-1");
    static const char *const reaching[] = {"web-1", "WEB-*", "db, web-[0-3]", "zone=eu-*"};
    static const char *const missing[] = {"web", "", ",", "eu-1", "zone=us*", "rack=*", "=*", NULL};
    for (size_t i = 0; i < ARRAY_LENGTH(reaching); i++)
        assert_true(canary_reaches(&(struct canary){reaching[i], 0}, "web-1", labels));
    for (size_t i = 0; i < ARRAY_LENGTH(missing); i++)
        assert_false(canary_reaches(&(struct canary){missing[i], 0}, "web-1", labels));
}

static void a_plus_asks_for_all_of_its_conditions(void **state)
{
    (void)state;
    json_auto_t *labels = json_pack("{ss ss}", "example.org/zone", "eu-1", "tier", "web");
    static const char *const reaching[] = {"example.org/zone=eu-*+tier=web",
                                           "web-[12]+tier=[uvw]*+*", "tier=db+web-1,tier=web+web-1",
                                           "web-[+1]"};
    static const char *const missing[] = {"example.org/zone=eu-*+tier=db", "tier=db+web-1",
                                          "web-1+rack=*", "web-1+", "+"};
    for (size_t i = 0; i < ARRAY_LENGTH(reaching); i++) {
        assert_true(canary_reaches(&(struct canary){reaching[i], 0}, "web-1", labels));
        assert_false(canary_has_loose_plus(reaching[i]));
    }
    for (size_t i = 0; i < ARRAY_LENGTH(missing); i++)
        assert_false(canary_reaches(&(struct canary){missing[i], 0}, "web-1", labels));
    static const char *const loose[] = {"a + b", "a+ b", "a +b", "a++b", "a+,b", "a+", "+"};
    for (size_t i = 0; i < ARRAY_LENGTH(loose); i++)
        assert_true(canary_has_loose_plus(loose[i]));
}

/* Release 0.1 gives the whole term to fnmatch. */
static void an_older_host_takes_a_canary_only_if_a_newer_one_would(void **state)
{
    (void)state;
    static const char *const pieces[] = {"a", "b", "+", "+", "*",  "[",
                                         "[", "]", "]", "!", "\\", "[:alpha:]"};
    uint64_t seed = random_seed();
    for (int round = 0; round < 200000; round++) {
        char term[128] = "", *end = term;
        for (size_t count = 1 + random_below(&seed, 7); count > 0; count--)
            end = stpcpy(end, pieces[random_below(&seed, ARRAY_LENGTH(pieces))]);
        if (fnmatch(term, "a", FNM_CASEFOLD) == 0 &&
            !canary_reaches(&(struct canary){term, 0}, "a", NULL))
            fail_msg("'%s' reaches only the older host", term);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranks_never_change),
        cmocka_unit_test(a_share_is_rounded_up_to_whole_hosts),
        cmocka_unit_test(a_share_is_spread_evenly_and_takes_its_part_of_new_hosts),
        cmocka_unit_test(a_pattern_matches_names_and_labels),
        cmocka_unit_test(a_plus_asks_for_all_of_its_conditions),
        cmocka_unit_test(an_older_host_takes_a_canary_only_if_a_newer_one_would),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
