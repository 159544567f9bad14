#include "daemon/roles/agent.h"

static const char *admit(void *roster, struct peer *peer, const Tcm__Hello *hello)
{
    return roster_add(roster, peer, hello->release);
}

static void on_welcome(void *part, void *process)
{
    const struct roster *roster = part;
    request_reroute(process);
    rules_enforce(roster->rules, process);
}

static bool may_speak_unasked(struct peer *peer, uint64_t now_ms)
{
    return rate_allows(&peer->frames, LIMIT_AGENT_FRAMES_PER_S, now_ms) &&
           (peer->account->is_unlimited ||
            rate_allows(&peer->account->frames, LIMIT_USER_FRAMES_PER_S, now_ms));
}

static void on_frame(void *roster, void *session, Tcm__Frame *frame)
{
    struct process *process = session;
    struct peer *peer = process->peer;
    uint64_t now_ms = monotonic_ms();
    struct request *request = request_find(process, frame->reply_to);
    if (!request && !may_speak_unasked(peer, now_ms)) {
        connection_close(peer->connection, "it sent too many frames");
        return;
    }

    if (frame->body_case == TCM__FRAME__BODY_REPORT)
        roster_take_report(roster, process, frame->report, request, now_ms);
    else if (!request)
        peer_refuse_unknown(peer, frame);
    if (request)
        request_complete(request, frame);
}

static void on_close(void *roster, void *process)
{
    roster_lose_agent(roster, process);
}

struct role agent_role(struct roster *roster)
{
    return (struct role){roster, admit, on_welcome, on_frame, on_close};
}
