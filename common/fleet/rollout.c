#include "common/fleet/rollout.h"

#include "common/basics.h"

#include <errno.h>

static bool unpack(struct rollout *rollout, json_t *value)
{
    json_t *canary = NULL;
    if (json_unpack(value, "{s{sI ss s?I} s?o}", "stable", "revision", &rollout->stable.number,
                    "policy", &rollout->stable.policy, "previous", &rollout->previous, "canary",
                    &canary) < 0 ||
        rollout->stable.number < 0 || rollout->stable.number > INT32_MAX)
        return false;
    return !canary ||
           (json_unpack(canary, "{sI ss ss s?I}", "revision", &rollout->trial.number, "policy",
                        &rollout->trial.policy, "hosts", &rollout->canary.hosts, "rank_below",
                        &rollout->canary.rank_below) == 0 &&
            rollout->trial.number > 0 && rollout->trial.number <= INT32_MAX);
}

int rollout_parse(struct rollout *rollout, ProtobufCBinaryData bytes)
{
    *rollout = ROLLOUT_EMPTY;
    int error = layout_parse(bytes, &rollout->parsed);
    if (error < 0 || unpack(rollout, rollout->parsed))
        return error;
    rollout_free(rollout);
    return -EINVAL;
}

char *rollout_format(const struct rollout *rollout)
{
    json_auto_t *value =
        must(json_pack("{s{sI ss sI}}", "stable", "revision", rollout->stable.number, "policy",
                       rollout->stable.policy, "previous", rollout->previous));
    if (rollout->trial.number > 0)
        json_object_set_new(
            value, "canary",
            must(json_pack("{sI ss ss sI}", "revision", rollout->trial.number, "policy",
                           rollout->trial.policy, "hosts", rollout->canary.hosts, "rank_below",
                           rollout->canary.rank_below)));
    return layout_format(value);
}

void rollout_free(struct rollout *rollout)
{
    json_decref(rollout->parsed);
    *rollout = ROLLOUT_EMPTY;
}

const struct revision *rollout_newest(const struct rollout *rollout)
{
    return rollout->trial.number > 0 ? &rollout->trial : &rollout->stable;
}

const struct revision *rollout_for_host(const struct rollout *rollout, const char *name,
                                        const json_t *labels)
{
    return canary_reaches(&rollout->canary, name, labels) ? &rollout->trial : &rollout->stable;
}
