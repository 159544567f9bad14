#include "daemon/agent.h"

#include "daemon/request.h"

enum {
    /* Reading an identity costs as much as a dozen reports, so a large host reads each less often.
     */
    REFRESHES_PER_TICK = 32,
    IDENTITY_FRESH_MS = 1500,
};

const char *agent_register(struct peer *peer, const Tcm__Hello *hello)
{
    struct daemon *daemon = peer->daemon;
    if (peer->credentials.pid == 0)
        return "the process is outside tcmd's pid namespace; run tcmd on the host";
    if (!access_has_room_for_agent(&daemon->access))
        return "tcmd has no file descriptors for more processes; raise its limit (LimitNOFILE=)";

    struct process *process = must(calloc(1, sizeof *process));
    if (identity_init(&process->identity, peer->credentials.pid, peer->credentials.uid) < 0) {
        process_free(process);
        return "the process that connected has ended or changed its user";
    }
    process->identity_ms = monotonic_ms();
    copy_string(process->release, sizeof process->release, hello->release);

    struct process *earlier = registry_find(&daemon->registry, (uint32_t)peer->credentials.pid);
    if (earlier)
        agent_unregister(earlier);
    registry_add(&daemon->registry, process);
    process->peer = peer;
    peer->process = process;
    return NULL;
}

void agent_unregister(struct process *process)
{
    struct peer *peer = process->peer;
    request_fail_all(process);
    registry_remove(&peer->daemon->registry, process);
    process_free(process);
    peer->process = NULL;
    connection_close(peer->connection, NULL);
}

bool agent_refresh(struct process *process, uint64_t now_ms)
{
    process->identity_ms = now_ms;
    int changed = identity_refresh(&process->identity);
    if (changed < 0)
        connection_close(process->peer->connection, NULL);
    return changed >= 0;
}

void agent_refresh_stale(struct daemon *daemon, uint64_t now_ms)
{
    const struct registry *registry = &daemon->registry;
    for (size_t i = 0; i < MIN(registry->count, REFRESHES_PER_TICK); i++) {
        struct process *process = registry->processes[daemon->refresh_turn++ % registry->count];
        if (now_ms - process->identity_ms >= IDENTITY_FRESH_MS)
            agent_refresh(process, now_ms);
    }
}

static bool may_speak_unasked(struct peer *peer, uint64_t now_ms)
{
    return rate_allows(&peer->frames, LIMIT_AGENT_FRAMES_PER_S, now_ms) &&
           (peer->account->is_unlimited ||
            rate_allows(&peer->account->frames, LIMIT_USER_FRAMES_PER_S, now_ms));
}

void agent_handle(struct peer *peer, Tcm__Frame *frame)
{
    struct process *process = peer->process;
    uint64_t now_ms = monotonic_ms();
    struct request *request = request_find(process, frame->reply_to);
    if (!request && !may_speak_unasked(peer, now_ms)) {
        connection_close(peer->connection, "it sent too many frames");
        return;
    }

    if (frame->body_case == TCM__FRAME__BODY_REPORT)
        process_store_report(process, frame->report, now_ms);
    else if (!request)
        peer_refuse_unknown(peer, frame);
    if (request)
        request_complete(request, frame);
}
