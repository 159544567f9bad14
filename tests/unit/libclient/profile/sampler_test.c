#include "libclient/profile/sampler.h"
#include "tests/unit/unit.h"

#define INTERVAL_BYTES ((size_t)512 << 10)
#define MIB ((size_t)1 << 20)

/* Four standard deviations. */
static void assert_near(double found, double expected, double variance)
{
    if ((found - expected) * (found - expected) > 16 * variance)
        fail_msg("%g is too far from %g, with a variance of %g", found, expected, variance);
}

static void check_chance(size_t bytes, double chance, size_t count)
{
    struct sampler sampler = {.random = random_seed()};
    double sampled_count = 0;
    for (size_t i = 0; i < count; i++) {
        double weight = sampler_choose(&sampler, INTERVAL_BYTES, bytes);
        sampled_count += weight > 0;
        assert_true(weight == 0 || (weight * chance > 0.999999 && weight * chance < 1.000001));
    }
    print_message("%zu bytes: %.5f\n", bytes, sampled_count / (double)count);
    assert_near(sampled_count, chance * (double)count, chance * (1 - chance) * (double)count);
}

static void the_chance_is_one_minus_exp(void **state)
{
    (void)state;
    check_chance(4096, 0.007782062, 20000000);
    check_chance(MIB, 0.864664717, 1000000);
    check_chance(100 * MIB, 1, 1000);
}

enum {
    SITE_COUNT = 2
};

/* The size of allocation number `index`; the sites take turns. */
typedef size_t pattern(size_t index, uint64_t *random);

static void check_totals(pattern *size_of, size_t count)
{
    uint64_t random = random_seed();
    struct sampler sampler = {.random = random + 1};
    double true_bytes[SITE_COUNT] = {0};
    double estimated_bytes[SITE_COUNT] = {0};
    double variance[SITE_COUNT] = {0};
    for (size_t i = 0; i < count; i++) {
        size_t bytes = size_of(i, &random);
        double weight = sampler_choose(&sampler, INTERVAL_BYTES, bytes);
        true_bytes[i % SITE_COUNT] += (double)bytes;
        estimated_bytes[i % SITE_COUNT] += weight * (double)bytes;
        variance[i % SITE_COUNT] += weight * (weight - 1) * (double)bytes * (double)bytes;
    }
    for (size_t site = 0; site < SITE_COUNT; site++) {
        print_message("site %zu: %.4f of the truth\n", site,
                      estimated_bytes[site] / true_bytes[site]);
        assert_near(estimated_bytes[site], true_bytes[site], variance[site]);
        assert_true(variance[site] < 0.05 * 0.05 * true_bytes[site] * true_bytes[site]);
    }
}

#pragma GCC diagnostic ignored "-Wunused-parameter"

static size_t tiny(size_t index, uint64_t *random)
{
    return index % 2 ? 16 : 24;
}

static size_t large(size_t index, uint64_t *random)
{
    return index % 2 ? 300000 : 2 * MIB;
}

static size_t mixed(size_t index, uint64_t *random)
{
    return 1 + random_below(random, (size_t)16 << random_below(random, index % 2 ? 8 : 20));
}

/* One round is exactly one interval, which a fixed stride would always hit in the same place. */
static size_t periodic(size_t index, uint64_t *random)
{
    return index % 2 ? 1024 : INTERVAL_BYTES - 1024;
}

static void totals_are_unbiased(void **state)
{
    check_totals(tiny, 40000000);
    check_totals(large, 100000);
    check_totals(mixed, 4000000);
    check_totals(periodic, 2000000);
}

static void a_new_interval_takes_effect_at_once(void **state)
{
    struct sampler sampler = {.random = random_seed()};
    assert_true(sampler_choose(&sampler, (size_t)1 << 40, 100) == 0);
    assert_true(sampler_choose(&sampler, 1, 100) == 1);
    assert_true(sampler_choose(&sampler, 1, 0) == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_chance_is_one_minus_exp),
        cmocka_unit_test(totals_are_unbiased),
        cmocka_unit_test(a_new_interval_takes_effect_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
