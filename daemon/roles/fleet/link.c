#include "daemon/roles/fleet/link.h"

#include "common/etcd/etcd_client.h"
#include "daemon/base/log.h"
#include "daemon/base/timer.h"

#include <string.h>
#include <sys/random.h>

enum {
    CALL_TIMEOUT_MS = 5000,
    FAREWELL_TIMEOUT_MS = 500,
    FIRST_BACKOFF_MS = 250,
    FIRST_INTERVAL_MS = 1000, /* short at first, while the host's processes are still registering */
    HURRIED_MS = 500,         /* spreads out the records that answer a new rollout */
    LEASE_INTERVALS = 3,
    TWIN_INTERVALS = 10,
    MAX_RESPONSE_BYTES = 2 << 20,
};

struct link {
    struct etcd_client client;
    struct link_owner owner;
    struct layout_key rollout_key;
    struct layout_key record_key;
    uint64_t full_interval_ms;
    uint64_t interval_ms;
    uint64_t backoff_ms;
    int64_t lease; /* outlives a session; 0 if there is none */
    uint64_t twin_until_ms;
    char *complaints[ETCD_MAX_ENDPOINTS]; /* what was last logged of each, since the link was up */
    bool is_up;
    struct event *timer; /* for the next beat, or for the next session if there is none */

    struct session {
        bool has_begun;
        int64_t rollout_mod_revision;
        char *record; /* what etcd holds, or is being sent; NULL if unknown */
        bool record_was_there;
        bool is_resting; /* between beats */
        bool is_hurried;
        bool watch_seems_late;
        unsigned beat_count;
    } session;
};

static uint64_t random_below(uint64_t bound)
{
    uint64_t number;
    if (getrandom(&number, sizeof number, GRND_NONBLOCK) < 0)
        number = monotonic_ms() ^ (uint64_t)getpid();
    return number % bound;
}

static void call(struct link *link, const struct grpc_method *method, const void *request,
                 grpc_handler *handler)
{
    etcd_client_call(&link->client, method, request, CALL_TIMEOUT_MS, handler, link);
}

static void forget_record(struct session *session)
{
    free(session->record);
    session->record = NULL;
}

static void end_session(struct link *link)
{
    etcd_client_hang_up(&link->client);
    forget_record(&link->session);
    link->session = (struct session){0};
}

/* Once for each cause, however long it lasts. Details in brackets vary from try to try. */
static void complain(struct link *link, const char *text)
{
    char **last = &link->complaints[link->client.endpoint];
    if (!*last || strncmp(*last, text, strcspn(text, "(")) != 0)
        log_warning("%s; the policy stays as it is, and tcmd keeps trying", text);
    free(*last);
    *last = must(strdup(text));
    link->is_up = false;
}

static void forget_complaints(struct link *link)
{
    for (size_t i = 0; i < ARRAY_LENGTH(link->complaints); i++) {
        free(link->complaints[i]);
        link->complaints[i] = NULL;
    }
}

static void fail(struct link *link, const char *text)
{
    complain(link, text);
    end_session(link);
    etcd_client_reset(&link->client);
    timer_start(link->timer, link->backoff_ms / 4 + random_below(link->backoff_ms * 3 / 4));
    link->backoff_ms = MIN(2 * link->backoff_ms, link->full_interval_ms);
}

static void fail_watch(struct link *link, const char *cause)
{
    CLEANUP(cleanup_free)
    char *text = format_string("etcd at %s: the watch has stopped (%s)",
                               etcd_client_url(&link->client), cause);
    fail(link, text);
}

static void rest(struct link *link)
{
    link->session.is_resting = true;
    timer_start(link->timer, link->interval_ms * 9 / 10 + random_below(link->interval_ms / 5));
    link->interval_ms = MIN(2 * link->interval_ms, link->full_interval_ms);
    if (link->session.is_hurried)
        link_hurry(link);
}

/* An etcd that is full, or a role that may not write, can still deliver policies. */
static void fail_beat(struct link *link, const struct grpc_error *error)
{
    if (error->failure != GRPC_REFUSED) {
        fail(link, error->text);
        return;
    }
    complain(link, error->text);
    forget_record(&link->session);
    rest(link);
}

static void check_record(struct link *link, const Etcd__KeyValue *found)
{
    if (!link->session.record_was_there || (found && found->lease == link->lease))
        return;
    forget_record(&link->session);
    if (found && !link_has_twin(link))
        log_warning("another host also writes %s; give each its own --host-name",
                    link->record_key.text);
    if (found)
        link->twin_until_ms = monotonic_ms() + TWIN_INTERVALS * link->full_interval_ms;
}

static void on_exchanged(void *context, const void *response, const struct grpc_error *error)
{
    struct link *link = context;
    struct session *session = &link->session;
    if (error) {
        fail_beat(link, error);
        return;
    }
    /* The watch may just be a moment behind this answer, so it gets one more beat. */
    const Etcd__KeyValue *rollout = etcd_found_by(response, 0);
    bool differs = (rollout ? rollout->mod_revision : 0) != session->rollout_mod_revision;
    if (differs && session->watch_seems_late) {
        fail_watch(link, "it missed a change");
        return;
    }
    session->watch_seems_late = differs;
    session->is_hurried |= differs;
    check_record(link, etcd_found_by(response, 1));

    if (!link->is_up)
        log_info("in the fleet, through etcd at %s", etcd_client_url(&link->client));
    link->is_up = true;
    /* The first beat comes too soon to show that the watch was accepted. */
    if (++session->beat_count > 1) {
        link->backoff_ms = FIRST_BACKOFF_MS;
        forget_complaints(link);
    }
    rest(link);
}

static void exchange(struct link *link)
{
    struct session *session = &link->session;
    char *record = link->owner.make_record(link->owner.context);
    bool has_changed = !session->record || strcmp(record, session->record) != 0;
    session->record_was_there = session->record != NULL;
    forget_record(session);
    session->record = record;
    session->is_hurried = false;

    Etcd__RangeRequest reads[] = {etcd_get(link->rollout_key.text),
                                  etcd_get(link->record_key.text)};
    reads[0].keys_only = reads[1].keys_only = true;
    Etcd__PutRequest write = etcd_put(link->record_key.text, record, link->lease);
    Etcd__RequestOp steps[] = {etcd_operation(&reads[0], NULL), etcd_operation(&reads[1], NULL),
                               etcd_operation(NULL, &write)};
    Etcd__TxnRequest txn = ETCD__TXN_REQUEST__INIT;
    txn.success = (Etcd__RequestOp *[]){&steps[0], &steps[1], &steps[2]};
    txn.n_success = has_changed ? 3 : 2;
    call(link, &etcd_txn, &txn, on_exchanged);
}

static void beat(struct link *link);

static void on_lease(void *context, const void *response, const struct grpc_error *error)
{
    struct link *link = context;
    const Etcd__LeaseResponse *lease = response;
    if (error) {
        fail_beat(link, error);
    } else if (lease->ttl_s > 0) {
        link->lease = lease->id;
        exchange(link);
    } else if (link->lease) {
        link->lease = 0;
        forget_record(&link->session);
        beat(link);
    } else {
        fail(link, "etcd granted no lease");
    }
}

static Etcd__LeaseRequest name_lease(const struct link *link)
{
    Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
    request.id = link->lease;
    return request;
}

static void beat(struct link *link)
{
    link->session.is_resting = false;
    if (link->lease) {
        Etcd__LeaseRequest renewal = name_lease(link);
        call(link, &etcd_lease_renew, &renewal, on_lease);
        return;
    }
    /* Long enough to outlast a call that times out on a silent endpoint. */
    Etcd__LeaseGrantRequest grant = ETCD__LEASE_GRANT_REQUEST__INIT;
    grant.ttl_s = (int64_t)(LEASE_INTERVALS * link->full_interval_ms + CALL_TIMEOUT_MS) / 1000;
    call(link, &etcd_lease_grant, &grant, on_lease);
}

static void take_rollout(struct link *link, const Etcd__KeyValue *found)
{
    link->session.rollout_mod_revision = found ? found->mod_revision : 0;
    link->session.watch_seems_late = false;
    link->owner.on_rollout(link->owner.context, found ? &found->value : NULL);
}

static void on_watch(void *context, const void *response, const struct grpc_error *error)
{
    struct link *link = context;
    const Etcd__WatchResponse *news = response;
    if (error) {
        fail(link, error->text);
    } else if (news->canceled) {
        fail_watch(link, *news->cancel_reason ? news->cancel_reason : "etcd was compacted");
    } else if (news->n_events > 0) {
        const Etcd__Event *last = news->events[news->n_events - 1];
        take_rollout(link, last->is_delete ? NULL : last->kv);
    }
}

static void on_read(void *context, const void *response, const struct grpc_error *error)
{
    struct link *link = context;
    const Etcd__RangeResponse *range = response;
    if (error) {
        fail(link, error->text);
        return;
    }
    Etcd__WatchCreateRequest create = ETCD__WATCH_CREATE_REQUEST__INIT;
    create.key = etcd_bytes(link->rollout_key.text);
    create.start_revision = range->header ? range->header->revision + 1 : 0;
    Etcd__WatchRequest watch = ETCD__WATCH_REQUEST__INIT;
    watch.create = &create;
    call(link, &etcd_watch, &watch, on_watch);
    take_rollout(link, etcd_found(range));
    beat(link);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct link *link = context;
    if (link->session.has_begun) {
        beat(link);
        return;
    }
    link->session.has_begun = true;
    Etcd__RangeRequest read = etcd_get(link->rollout_key.text);
    call(link, &etcd_range, &read, on_read);
}

struct link *link_open(struct event_base *base, const struct etcd_cluster *cluster,
                       const char *host_name, uint64_t interval_ms, struct link_owner owner)
{
    struct link *link = must(malloc(sizeof *link));
    *link = (struct link){
        .client = {base, cluster, MAX_RESPONSE_BYTES,
                   .endpoint = random_below(cluster->endpoint_count)},
        .owner = owner,
        .rollout_key = layout_rollout_key(cluster),
        .record_key = layout_host_key(cluster, host_name),
        .full_interval_ms = interval_ms,
        .interval_ms = MIN(FIRST_INTERVAL_MS, interval_ms),
        .backoff_ms = FIRST_BACKOFF_MS,
        .timer = must(evtimer_new(base, on_timer, link)),
    };
    timer_start(link->timer, 0);
    return link;
}

static void on_revoked(void *is_done, const void *response, const struct grpc_error *error)
{
    (void)response, (void)error;
    *(bool *)is_done = true;
}

void link_close(struct link *link)
{
    event_free(link->timer);
    end_session(link);
    if (link->is_up) {
        bool is_done = false;
        Etcd__LeaseRequest lease = name_lease(link);
        etcd_client_call(&link->client, &etcd_lease_revoke, &lease, FAREWELL_TIMEOUT_MS, on_revoked,
                         &is_done);
        while (!is_done && event_base_loop(link->client.base, EVLOOP_ONCE) == 0)
            continue;
    }
    etcd_client_reset(&link->client);
    forget_complaints(link);
    free(link);
}

void link_hurry(struct link *link)
{
    link->session.is_hurried = true;
    if (link->session.is_resting)
        timer_start(link->timer, HURRIED_MS / 5 + random_below(HURRIED_MS * 4 / 5));
}

bool link_is_up(const struct link *link)
{
    return link->is_up;
}

bool link_has_twin(const struct link *link)
{
    return monotonic_ms() < link->twin_until_ms;
}
