/* Any bytes give a policy or plain messages, and a policy's canonical form means the same. */
#include "common/basics.h"
#include "common/policy/policy.h"
#include "common/printable.h"
#include "tests/fuzz/fuzz.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    CLEANUP(policy_free) struct policy policy = {0};
    enum policy_strictness strictness = size % 2 ? POLICY_STRICT : POLICY_SKIP_UNKNOWN_KEYS;
    if (policy_parse(&policy, "fuzz", data, size, strictness) < 0) {
        CLEANUP(cleanup_free) char *shown = printable(policy.errors.lines[0]);
        FUZZ_CHECK(policy.errors.count > 0 && strcmp(shown, policy.errors.lines[0]) == 0);
        return 0;
    }
    struct policy_outcome outcome = {0};
    policy_match(&policy,
                 &(struct policy_subject){"redis-server", "redis.service", 0, "shop", "cache-0",
                                          "redis", "0123456789abcdef", false},
                 &outcome);

    CLEANUP(cleanup_free) char *canonical = policy_format(&policy);
    CLEANUP(policy_free) struct policy again = {0};
    FUZZ_CHECK(policy_parse(&again, "fuzz", canonical, strlen(canonical), POLICY_STRICT) == 0);
    CLEANUP(cleanup_free) char *twice = policy_format(&again);
    FUZZ_CHECK(strcmp(canonical, twice) == 0);
    return 0;
}
