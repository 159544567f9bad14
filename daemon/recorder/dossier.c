#include "daemon/recorder/dossier.h"

#include <string.h>

bool dossier_is_wanted(const struct recorder *recorder)
{
    return recorder->archive->directory &&
           rules_daemon_settings(recorder->rules).recorder != POLICY_MODE_OFF;
}

struct dossier *dossier_of(struct recorder *recorder, struct process *process)
{
    if (!process->dossier) {
        process->dossier = must(malloc(sizeof *process->dossier));
        *process->dossier =
            (struct dossier){recorder, .failure_count = process->stats[STAT_FAILED_ALLOCATIONS]};
    }
    return process->dossier;
}

struct window_life dossier_life(const struct process *process)
{
    struct window_life life = {0};
    if (process->view)
        window_file_read_life(&process->view->file, &life);
    return life.is_kept ? life
                        : (struct window_life){
                              .heap_bytes = stat_heap_bytes(process->stats),
                              .failure_count = process->stats[STAT_FAILED_ALLOCATIONS],
                          };
}

/* What stays the same from one run to the next. A scope's name and a pod's do not. */
static char *service_of(const struct identity *identity, struct arena *arena)
{
    const struct container *container = identity->container;
    if (container && *container->names.name) {
        CLEANUP(cleanup_free)
        char *name = format_string("%s%s%s", container->names.namespace,
                                   *container->names.namespace ? "/" : "", container->names.name);
        return arena_string(arena, name);
    }
    const char *ending = identity->unit && !container ? strrchr(identity->unit, '.') : NULL;
    return ending && strcmp(ending, ".service") == 0 ? arena_string(arena, identity->unit) : NULL;
}

Tcm__StoredPicture *dossier_draft(struct recorder *recorder, struct process *process,
                                  bool is_of_failure, struct arena *arena)
{
    struct window_life life = dossier_life(process);
    Tcm__StoredPicture *stored = picture_take(
        &recorder->sources, process, is_of_failure ? LEDGER_MARK_FAILURE : LEDGER_NOW, arena);
    Tcm__Picture *picture = stored->picture;
    Tcm__Incident *incident = picture->incident =
        ARENA_MESSAGE(arena, Tcm__Incident, tcm__incident);
    MESSAGE_SET(*incident, unix_time_ms, picture->unix_time_ms);
    MESSAGE_SET(*incident, pid, picture->process->pid);
    MESSAGE_SET(*incident, uid, picture->process->uid);
    incident->name = picture->process->name;
    incident->service = service_of(&process->identity, arena);
    MESSAGE_SET(*incident, heap_bytes, stat_heap_bytes(process->stats));
    if (is_of_failure && life.is_kept) {
        incident->heap_bytes = MIN(life.failed_heap_bytes, REPORT_MAX_BYTES);
        MESSAGE_SET(*incident, failed_bytes, life.failed_bytes);
    }
    return stored;
}

void dossier_record(struct recorder *recorder, Tcm__StoredPicture *stored, enum incident_kind kind,
                    struct arena *arena)
{
    MESSAGE_SET(*stored->picture->incident, kind, kind);
    recorder->counts[kind]++;
    archive_add(recorder->archive, stored, arena);
}

bool dossier_is_within_rate(const struct process *process, uint64_t now_ms)
{
    struct account *account = process->view   ? process->view->account
                              : process->peer ? process->peer->account
                                              : NULL;
    return !account || rate_allows(&account->incidents, LIMIT_USER_INCIDENTS_PER_S, now_ms);
}

bool dossier_may_record(struct recorder *recorder, const struct process *process, uint64_t now_ms)
{
    bool is_allowed = dossier_is_within_rate(process, now_ms);
    if (!is_allowed)
        archive_count_loss(recorder->archive, "one user had too many at once");
    return is_allowed;
}

bool dossier_take_failures(struct dossier *dossier, const struct window_life *life,
                           bool may_be_fatal, uint64_t now_ms)
{
    if (dossier->has_had_life && !life->is_kept)
        return false;
    bool is_news =
        life->failure_count > dossier->failure_count &&
        (may_be_fatal || !dossier->failure_ms || now_ms - dossier->failure_ms >= DOSSIER_QUIET_MS);
    dossier->failure_count = life->failure_count;
    if (is_news)
        dossier->failure_ms = now_ms;
    return is_news;
}

void dossier_take_window(struct recorder *recorder, struct process *process, bool is_old)
{
    struct window_life life = dossier_life(process);
    struct dossier *dossier = dossier_of(recorder, process);
    dossier->is_seen_off = false;
    dossier->has_had_life = life.is_kept;
    if (life.is_kept)
        dossier->failure_count = is_old ? life.failure_count : 0;
}
