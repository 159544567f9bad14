#include "daemon/recorder/departure.h"

#include "common/basics.h"

#include <signal.h>
#include <sys/wait.h>

bool departure_is_notable(const struct evidence *evidence)
{
    return evidence->has_new_failure ||
           MAX(evidence->heap_bytes, evidence->rss_bytes) >= DEPARTURE_NOTABLE_BYTES;
}

static enum incident_kind judge_end(const struct evidence *evidence, struct fate fate)
{
    int signal = fate.has_status && WIFSIGNALED(fate.status) ? WTERMSIG(fate.status) : 0;
    if (evidence->kernel_has_killed && (signal == SIGKILL || !fate.has_status))
        return INCIDENT_OOM_KILL;
    /* What a process dies of after a failed allocation is only the consequence. */
    if (evidence->has_new_failure || evidence->heap_bytes < DEPARTURE_NOTABLE_BYTES)
        return 0;
    if (signal)
        return INCIDENT_KILLED;
    /* Success may also be that of a program that it became by exec a moment ago. */
    if (fate.has_status && fate.status == 0)
        return 0;
    /* A forked child leaves by _exit as a rule, and its parent's heap is not its doing. */
    bool has_grown = evidence->heap_bytes >= evidence->inherited_bytes + DEPARTURE_NOTABLE_BYTES;
    return evidence->skipped_exit && has_grown ? INCIDENT_ENDED : 0;
}

enum incident_kind departure_judge(const struct evidence *evidence, struct fate fate)
{
    enum incident_kind kind =
        fate.has_ended && departure_is_notable(evidence) ? judge_end(evidence, fate) : 0;
    return kind ?: evidence->has_new_failure ? INCIDENT_ALLOCATION_FAILED : 0;
}
