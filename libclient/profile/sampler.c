#include "libclient/profile/sampler.h"

#include "libclient/profile/hash.h"

/* The two functions of libm that are needed, since libtcm links libc alone. */

#define LN_2 0.6931471805599453

/* -ln(bits / 2^64), for nonzero bits. */
static double minus_log(uint64_t bits)
{
    unsigned exponent = highest_bit(bits);
    double mantissa = (double)bits / (double)((uint64_t)1 << exponent);
    /* ln(m) = 2 artanh(z), and z <= 1/3. */
    double z = (mantissa - 1) / (mantissa + 1);
    double square = z * z;
    double series = 0;
#pragma GCC unroll 8
    for (int odd = 15; odd > 0; odd -= 2)
        series = series * square + 1.0 / odd;
    return (64 - exponent) * LN_2 - 2 * z * series;
}

/* 1 - exp(-x), with no loss of precision for a small x. */
static double chance_within(double x)
{
    if (x > 40)
        return 1;
    int halving_count = 0;
    while (x > 1.0 / 64) {
        x /= 2;
        halving_count++;
    }
    double chance = x * (1 - x / 2 * (1 - x / 3 * (1 - x / 4)));
    while (halving_count-- > 0)
        chance *= 2 - chance;
    return chance;
}

static void draw(struct sampler *sampler, size_t interval_bytes)
{
    sampler->random += HASH_GOLDEN_RATIO;
    double distance = minus_log(hash_scramble(sampler->random) | 1) * (double)interval_bytes;
    sampler->unsampled_bytes = (size_t)distance;
    sampler->interval_bytes = interval_bytes;
}

double sampler_choose(struct sampler *sampler, size_t interval_bytes, size_t bytes)
{
    if (sampler->interval_bytes != interval_bytes)
        draw(sampler, interval_bytes);
    if (bytes <= sampler->unsampled_bytes) {
        sampler->unsampled_bytes -= bytes;
        return 0;
    }
    draw(sampler, interval_bytes);
    return 1 / chance_within((double)bytes / (double)interval_bytes);
}
